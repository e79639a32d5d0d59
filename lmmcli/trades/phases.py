"""A leg whose coupon, frequency or day count changes by date. Each run of periods on the same terms is a phase."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby, pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Tag

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.schedule import ByDate, Periods
from lmmcli.parsing import fields as f
from lmmcli.products.legs import MakeCoupon
from lmmcli.products.rates.coupons import Coupon, Fixed
from lmmcli.products.rates.phases import in_phases
from lmmcli.products.schedule import Schedule
from lmmcli.trades.coupons import AnyCoupon, CouponTerms, coupon_keys, coupon_maker, is_fixed, is_on_index
from lmmcli.trades.legs import BY_DATE_KEYS, FIXING_KEYS, INDEX_KEYS, LegKeys, leg_of
from lmmcli.trades.terms import Resolver


def _coupon_shape(value: Any) -> str:
    """A mapping is by date if it has no `type`, and holds blocks."""
    is_by_date = isinstance(value, dict) and bool(value) and "type" not in map(f.word, value)
    return "<dates>" if is_by_date and any(isinstance(each, dict | f.Schema) for each in value.values()) else "<coupon>"


Coupons: Any = Annotated[
    Annotated[AnyCoupon, Tag("<coupon>")] | Annotated[f.ByTime[AnyCoupon], Tag("<dates>")], Discriminator(_coupon_shape)
]
"""One coupon, or coupons that each hold from their date on."""

CouponsByDate = CouponTerms | Mapping[f.Stamp, CouponTerms]


def every_coupon(coupon: CouponsByDate | None) -> list[CouponTerms | None]:
    return list(coupon.values()) if isinstance(coupon, Mapping) else [coupon]


def _numbered(values: Mapping[f.Stamp, Any]) -> ByDate:
    """Each value's place by its date, which a schedule can look up as it does any number."""
    return {stamp.when: float(place) for place, stamp in enumerate(values)}


def _keys_not_for(coupon: CouponTerms | None) -> frozenset[str]:
    return INDEX_KEYS if is_fixed(coupon) else frozenset() if is_on_index(coupon) else INDEX_KEYS - FIXING_KEYS


@dataclass(frozen=True, eq=False)
class LegByDate:
    """A leg's terms, of which the coupon, the frequency and the day count may each be by date."""

    resolver: Resolver
    shared: LegKeys  # the deal's; what they say of an index is for its coupons on one
    own: LegKeys  # which must mean something to one of its coupons
    coupon: CouponsByDate | None
    with_defaults: Callable[[Leg, CouponTerms | None], Leg]

    @cached_property
    def _by_date(self) -> dict[str, Mapping[f.Stamp, Any]]:
        terms = {key: {**self.shared, **self.own}.get(key) for key in BY_DATE_KEYS} | {"coupon": self.coupon}
        return {key: values for key, values in terms.items() if isinstance(values, Mapping)}

    @cached_property
    def first(self) -> Leg:
        """The leg on the first value of each term."""
        return self._leg([0] * len(self._by_date))

    def _leg(self, places: Sequence[int]) -> Leg:
        """The leg on one value of each term that is by date."""
        chosen = {
            key: list(values.values())[place]
            for (key, values), place in zip(self._by_date.items(), places, strict=True)
        }
        coupon = chosen.get("coupon", self.coupon)
        for_none = frozenset.intersection(*map(_keys_not_for, every_coupon(self.coupon)))
        for_others = _keys_not_for(coupon) - for_none

        def layer(keys: LegKeys, left_out: frozenset[str]) -> LegKeys:
            return {key: chosen.get(key, value) for key, value in keys.items() if key not in left_out}

        shared = layer(self.shared, frozenset() if is_on_index(coupon) else INDEX_KEYS)
        own = layer(self.own, for_others)
        return self.with_defaults(leg_of(shared, own, coupon_keys(coupon, around=own)), coupon)

    def schedule(self, start: float, end: float) -> Schedule:
        if not self._by_date:
            return self.resolver.schedule(start, end, self.first)
        # On the first terms throughout, it shows which day a tenor means, and how dates are adjusted.
        outline = self.resolver.schedule(start, end, replace(self.first, last_regular=None))
        outline = outline.on_points(self._points(outline, start, end))
        places = [outline.by_period(_numbered(values), key, outline.whole) for key, values in self._by_date.items()]
        phases = []
        chosen_by_phase = []
        first = 0
        for chosen, periods in groupby(np.array(places, dtype=int).T.tolist()):
            last = first + len(list(periods))
            leg = replace(self._leg(chosen), span=(start, end))
            phases.append(replace(outline, leg=leg).on_points(outline.laid_out[first : last + 1]))
            phases[-1].check_calendars()
            chosen_by_phase.append(dict(zip(self._by_date, chosen, strict=True)).get("coupon", 0))
            first = last
        self._check_all_are_used(outline, places)
        self._check_coupons(chosen_by_phase)
        current = next((phase.leg for phase in phases if len(phase.live)), phases[-1].leg)
        if len({phase.leg.frequency for phase in phases}) > 1:
            current = replace(current, frequency=None)
        return replace(
            outline, leg=current, whole=Periods.joined([phase.whole for phase in phases]), phases=tuple(phases)
        )

    def _points(self, outline: Schedule, start: float, end: float) -> list[float]:
        """The leg's dates. A change of frequency ends a period, and each side of it is laid out by itself."""
        clock = outline.clock
        changes = {}
        for key, values in self._by_date.items():
            for stamp in values:
                with at_key(key, stamp.text):
                    point = clock.point(outline.meant(stamp.when))
                    if clock.adjust(start) + SAME < clock.adjust(point) < clock.adjust(end) - SAME:
                        changes[clock.adjust(point)] = point
        runs: list[tuple[float, Leg]] = []
        for point in (start, *sorted(changes.values())):
            leg = replace(self._leg(self._places_on(outline, np.array([clock.adjust(point)]))), span=(start, end))
            if not runs or (leg.frequency != runs[-1][1].frequency and leg.dates is None):
                runs.append((point, leg))
        points = [start]
        for (opens, closes), (_, leg) in zip(pairwise([*dict(runs), end]), runs, strict=True):
            first_regular = leg.first_regular if opens == start else None
            last_regular = leg.last_regular if closes == end else None
            leg = replace(leg, first_regular=first_regular, last_regular=last_regular)
            points += outline.market.dates.points(opens, closes, leg)[1:]
        return points

    def _places_on(self, outline: Schedule, day: Floats) -> list[int]:
        return [int(outline.values_on(_numbered(values), key, day)[0]) for key, values in self._by_date.items()]

    def _check_coupons(self, chosen_by_phase: Sequence[int]) -> None:
        """Refuse the coupons that would start afresh in a second phase."""
        for place, coupon in enumerate(every_coupon(self.coupon)):
            kind = getattr(coupon, "type", None)
            if kind == "snowball" and chosen_by_phase.count(place) > 1:
                message = "a snowball keeps one frequency and day count; write it as a `formula` on `previous`"
                raise Invalid(message, "coupon", code="not-supported")
            if kind == "zero_coupon" and "coupon" in self._by_date:
                message = "a zero coupon runs for the whole of its leg; give it a leg of its own, or its `rate` by date"
                raise Invalid(message, "coupon", code="not-supported")

    def _check_all_are_used(self, outline: Schedule, places: Sequence[Floats]) -> None:
        """A coupon that is dated inside the leg, and yet has no period, was not meant so."""
        for (key, values), used in zip(self._by_date.items(), places, strict=True):
            for place, stamp in enumerate(values):
                day = outline.clock.adjust(outline.clock.point(stamp.when))
                if place > used[0] and place not in used and day < outline.whole.end_date[-1] - SAME:
                    raise Invalid(
                        "no period starts between this date and the next change, or the end; move it", key, stamp.text
                    )


def coupons_maker(coupon: CouponsByDate, notional: float | Mapping[f.Stamp, float]) -> MakeCoupon:
    """What builds a coupon, or coupons by date, on a leg that may have phases."""
    if isinstance(coupon, CouponTerms) and coupon.is_fixed:  # which needs nothing of a phase's own terms
        return coupon_maker(coupon, notional)
    return partial(in_phases, partial(_of_phase, coupon, notional))


def _of_phase(coupon: CouponsByDate, notional: float | Mapping[f.Stamp, float], phase: Schedule) -> Coupon | Fixed:
    if isinstance(coupon, CouponTerms):
        return coupon_maker(coupon, notional)(phase)
    clock = phase.clock
    start = np.array([clock.adjust(phase.laid_out[0])])
    stamp, terms = list(coupon.items())[int(phase.values_on(_numbered(coupon), "coupon", start)[0])]
    try:
        return coupon_maker(terms, notional)(phase)
    except Invalid as error:
        if error.key[:1] == ("coupon",):
            error.key = ("coupon", stamp.text, *error.key[1:])
        raise
