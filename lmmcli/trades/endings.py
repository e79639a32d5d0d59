"""`ends_when`: a condition on which a note or a swap ends early."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from lmmcli.errors import Key, at_key
from lmmcli.parsing import fields as f
from lmmcli.parsing.formula import meaning
from lmmcli.parsing.formula.grammar import Formula
from lmmcli.products.formula.ending import Ending
from lmmcli.products.formula.tree import INDEX, Node, Settings
from lmmcli.products.legs import MakeCoupon
from lmmcli.products.schedule import Schedule
from lmmcli.trades.coupons import CouponTerms, FormulaCoupon
from lmmcli.trades.formulas import FormulaKeys, said
from lmmcli.trades.legs import INDEX_KEYS, LegKeys, Terms, leg_keys
from lmmcli.trades.phases import CouponsByDate


class EndsWhen(FormulaKeys):
    """What it leaves out is the coupon's."""

    condition: meaning.Text
    first: f.Time | None = None
    """The deal cannot end before this date."""


def coupons_by_key(coupon: CouponsByDate | None, *key: str | int) -> dict[Key, CouponTerms]:
    if isinstance(coupon, Mapping):
        return {(*key, "coupon", stamp.text): each for stamp, each in coupon.items()}
    return {} if coupon is None else {(*key, "coupon"): coupon}


class MayEnd(Terms):
    ends_when: (
        Annotated[
            Annotated[meaning.Text, f.ONE] | Annotated[EndsWhen, f.MAPPING],
            f.shapes("a condition, or a mapping with its `condition`"),
        ]
        | None
    ) = None
    """The deal ends with the first period in which this holds: see docs/formulas.md."""

    @property
    @abstractmethod
    def judged_coupons(self) -> dict[Key, CouponTerms]:
        """The coupons of the leg on whose periods the condition is judged, by their keys."""

    @model_validator(mode="after")
    def _condition_means_something(self, info: ValidationInfo) -> Self:
        self._condition(info.context)
        return self

    @property
    def condition(self) -> Node | None:
        return self._condition(None)

    def _condition(self, context: f.Context | None) -> Node | None:
        """It may use the names of its coupon. Where coupons by date give one name, the last has it."""
        given = self.ends_when
        if given is None:
            return None
        names: meaning.Names = {}
        for key, coupon in self.judged_coupons.items():
            names |= coupon.names(*key) if isinstance(coupon, FormulaKeys) else {}
        if isinstance(given, Formula):
            return meaning.written_out(given, ("ends_when",), names, "condition", context)
        names |= given.names("ends_when")
        return meaning.written_out(given.condition, ("ends_when", "condition"), names, "condition", context)

    @property
    def ends_on_the_index(self) -> bool:
        return (condition := self.condition) is not None and INDEX in condition.observes

    @property
    def condition_settings(self) -> Settings:
        """The keys that the coupons give, and over those the condition's own."""
        blocks = [*self.judged_coupons.values(), *([self.ends_when] if isinstance(self.ends_when, EndsWhen) else [])]
        keys = {"in_arrears", "observe_every", "initial"}
        return Settings(**{key: getattr(block, key) for block in blocks for key in keys & block.model_fields_set})

    def ending(self, leg: Schedule, make_coupon: MakeCoupon, around: LegKeys, index_keys: LegKeys) -> Ending | None:
        """`around` has the keys given for the leg, and `index_keys` those that the deal gives its index."""
        if (condition := self.condition) is None:
            return None
        coupons = list(self.judged_coupons.values())
        for coupon in coupons:
            if coupon.is_on_index:
                index_keys = {**index_keys, **around, **leg_keys(coupon)}
        fixings = {INDEX: index_keys.get("fixings")}
        for coupon in coupons:
            if (rate := coupon.fixings_are_of) and (given := {**around, **leg_keys(coupon)}.get("fixings")):
                fixings[rate] = {**(fixings.get(rate) or {}), **given}
        block = self.ends_when if isinstance(self.ends_when, EndsWhen) else None
        own = {rate: {stamp.when: level for stamp, level in given.items()} for rate, given in fixings.items() if given}
        settings = replace(self.condition_settings, fixings=own)
        first = -np.inf
        if block and block.first is not None:
            with at_key("ends_when", "first"):
                first = leg.clock.adjust(leg.clock.point(leg.meant(block.first)))
        index_terms = {key: value for key, value in index_keys.items() if key in INDEX_KEYS - {"fixings"}}
        return Ending.of(condition, leg, make_coupon, settings, index_terms, first)


def formulas_said(block: object, key: Key = ()) -> Iterator[str]:
    """A line on each formula in a deal's terms."""
    if isinstance(block, FormulaCoupon):
        yield f"`{'.'.join(map(str, key))}` {said(block.tree, Settings(block.in_arrears, block.observe_every))}"
    elif isinstance(block, f.Schema | Mapping | list):
        for name, value in enumerate(block) if isinstance(block, list) else dict(block).items():
            yield from formulas_said(value, (*key, str(name)))
    if isinstance(block, MayEnd) and (condition := block.condition):
        yield f"`ends_when` {said(condition, block.condition_settings)}"
