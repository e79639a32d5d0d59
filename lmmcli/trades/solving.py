"""A deal's `solve` block, and the number that it names."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import Field, ValidationError

from lmmcli.errors import Invalid
from lmmcli.parsing import fields as f
from lmmcli.parsing.amounts import plain_amount
from lmmcli.parsing.values import split_unit

Block = TypeVar("Block", bound=f.Schema)

_AMOUNTS = ("notional", "amount", "fee")
_NO_NUMBER = "this is not a rate or an amount of the deal; name one, such as `strike` or `coupon.rate`"


@dataclass(frozen=True)
class Share:
    """A price as a share of the notional."""

    share: float

    def __str__(self) -> str:
        return f"{100 * self.share}%"


def _price(text: str, context: f.Context) -> float | Share:
    if re.search(r"(%|bps?)\s*$", text, re.IGNORECASE):
        number, unit = split_unit(text)
        return Share(number / f.PER_UNIT[unit or "decimal"])
    return f.number(plain_amount(text)[0], context)


class SolveBlock(f.Schema):
    """Find one of the deal's numbers, so that it has a given price."""

    key: f.Text = Field(alias="for")
    """Such as `strike`, `coupon.rate` or `call.fee`. The deal's own value is the first guess."""
    price: Annotated[float | Share, f.Parsed(_price)] | None = None
    """An amount, or a share of the notional such as 98.5%. By default a note is at par, and any other deal at zero."""

    @property
    def parts(self) -> list[str]:
        return [f.word(part) for part in re.split(r"[.\[\]]", self.key) if part]


class Number(NamedTuple):
    value: float
    is_amount: bool  # of money, where other numbers are rates, shares or multiples


def first_value(deal: f.Schema, parts: list[str]) -> Number:
    """The number at a key; of values by date, the first."""
    found: list[Any] = []

    def noted(term: Any) -> Any:
        found.append(term)
        return term

    _changed(deal, parts, noted)
    is_amount = isinstance(found[0], float) and any(name in _AMOUNTS for name in parts[-2:])
    return Number(_number(found[0]), is_amount)


def with_value(deal: Block, parts: list[str], value: float) -> Block:
    """The deal with this as its `first_value`. Later values keep their distance from it; notionals, their ratio."""
    first = first_value(deal, parts).value

    def moved(term: Any) -> Any:
        own = _number(term)
        new = value * (own / first) if parts[-1] == "notional" and first else value + (own - first)
        return new if isinstance(term, float) else type(term)(new)

    try:
        changed: Block = _changed(deal, parts, moved)
    except ValidationError:
        raise Invalid(f"{value:g} is out of range for `{'.'.join(parts)}`") from None
    return changed


def _number(term: Any) -> float:
    """A number, or the one that a term holds, as a fee does that is a share of the notional."""
    fields = list(vars(term).values()) if is_dataclass(term) else [term]
    if len(fields) != 1 or not isinstance(fields[0], float):
        raise Invalid(_NO_NUMBER)
    return fields[0]


def _changed(node: Any, parts: list[str], change: Callable[[Any], Any]) -> Any:
    """A block, a list or a mapping with each number at `parts` changed. A key that is left out stands for all."""
    name = parts[0] if parts else ""
    if isinstance(node, f.Schema) and parts:
        if name not in type(node).model_fields or name == "solve":
            raise Invalid(f"the deal has no `{name}` there; name one of its numbers", code="unknown-key")
        if getattr(node, name) is None:
            raise Invalid(f"the deal has no `{name}`; give it one, as the first guess", code="missing-key")
        return node.replace(**{name: _changed(getattr(node, name), parts[1:], change)})
    if isinstance(node, Mapping | list) and node:
        entries = dict(enumerate(node)) if isinstance(node, list) else dict(node)
        named = [key for key in entries if f.word(str(key)) == name]
        if not named and isinstance(node, list) and any(isinstance(entry, f.Schema) for entry in node):
            raise Invalid(f"say which of the {len(node)} entries is meant, by its place from 0, such as `legs[0]`")
        with_key = [key for key, entry in entries.items() if isinstance(entry, f.Schema) and name in dict(entry)]
        for key in named or with_key or entries:  # of coupons by date, only some may have the key
            entries[key] = _changed(entries[key], parts[1:] if named else parts, change)
        return list(entries.values()) if isinstance(node, list) else entries
    if parts:
        raise Invalid(_NO_NUMBER)
    _number(node)
    return change(node)
