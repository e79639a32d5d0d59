"""A coupon that changes by date: each phase of its leg has a coupon of its own, and their rows follow each other."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.schedule import Periods
from lmmcli.products.payoff import PathQuantity, PathView, stacked
from lmmcli.products.rates.coupons import Coupon, Fixed, SetFrom
from lmmcli.products.rates.held_options import HeldOptions
from lmmcli.products.rates.indexes import Index
from lmmcli.products.schedule import Schedule


class Phase(NamedTuple):
    coupon: Coupon | Fixed
    rows: slice  # among those of all the phases
    own_rows: slice  # the same among the coupon's, which has its paid periods too if it remembers


@dataclass(frozen=True, eq=False)
class Phased(Coupon):
    """Coupons one after another. Each gives its last so many rows."""

    coupons: Sequence[Coupon | Fixed]
    counts: Sequence[int]

    @cached_property
    def phases(self) -> list[Phase]:
        stops = np.cumsum(self.counts).tolist()
        return [
            Phase(coupon, slice(stop - count, stop), slice(len(coupon.times) - count, None))
            for coupon, count, stop in zip(self.coupons, self.counts, stops, strict=True)
        ]

    def _on_paths(self) -> Iterator[tuple[Coupon, slice, slice]]:
        return ((coupon, rows, own) for coupon, rows, own in self.phases if isinstance(coupon, Coupon))

    @property
    def indexes(self) -> Sequence[Index]:
        return [index for coupon, _, _ in self._on_paths() for index in coupon.indexes]

    @cached_property
    def times(self) -> Floats:
        """A fixed rate counts as known with the rate before it, which keeps the times in order."""
        times = np.zeros(1)
        for coupon, _, own in self.phases:
            mine = coupon.times[own]
            times = np.append(times, np.full(len(mine), times[-1]) if isinstance(coupon, Fixed) else mine)
        return times[1:]

    @property
    def remembers(self) -> bool:
        return any(coupon.remembers for coupon in self.coupons)

    @property
    def needs_whole_past(self) -> bool:
        return False  # each phase has built its own

    @property
    def builds_up(self) -> bool:
        return any(coupon.builds_up for coupon in self.coupons)

    def values(self, view: PathView) -> Floats:
        return stacked([coupon.values(view)[own] for coupon, _, own in self.phases])

    def index_rates(self, view: PathView) -> Floats:
        return stacked(
            [
                coupon.index_rates(view)[own] if isinstance(coupon, Coupon) else np.nan * coupon.rates[own]
                for coupon, _, own in self.phases
            ]
        )

    @property
    def has_forwards(self) -> bool:
        return all(coupon.has_forwards for coupon, _, _ in self._on_paths())

    def fixings(self, clock: Clock) -> SetFrom:
        count = len(self.times)
        joined = SetFrom(np.full(count, np.nan), np.full(count, np.nan), np.ones(count, dtype=bool))
        for coupon, rows, own in self._on_paths():
            for column, part in zip(joined, coupon.fixings(clock), strict=True):
                column[rows] = part[own]
        return joined

    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        """Each phase's, for its row that is nearest to each of these."""
        regressors = []
        for coupon, among_all, own in self._on_paths():
            nearest = np.clip(rows, among_all.start, among_all.stop - 1) - among_all.start + own.start
            regressors += coupon.regressors(nearest.tolist(), times)
        return regressors

    def memory(self, view: PathView) -> list[Floats]:
        """The phases' first states, then their second, and so on. One that has none hands on its rate."""
        if not self.remembers:
            return []
        memories = [
            [state[own] for state in (isinstance(coupon, Coupon) and coupon.memory(view)) or [coupon.values(view)]]
            for coupon, _, own in self.phases
        ]
        return [
            stacked([states[place] if place < len(states) else 0.0 * states[0] for states in memories])
            for place in range(max(map(len, memories)))
        ]

    def built_up(self, times: Floats) -> list[PathQuantity]:
        return [quantity for coupon, _, _ in self._on_paths() for quantity in coupon.built_up(times)]

    def options(self, forwards: PathView) -> list[HeldOptions]:
        options = []
        for coupon, rows, own in self._on_paths():
            for held in coupon.options(forwards):
                strikes = np.where(held.periods < own.start, np.nan, held.strikes)  # none, in a paid period
                periods = np.maximum(held.periods - own.start, 0) + rows.start
                options.append(replace(held, periods=periods, strikes=strikes))
        return options


def coupons_of(coupon: Coupon | Fixed) -> list[Coupon | Fixed]:
    """Each phase's coupon, or the one that there is."""
    return list(coupon.coupons) if isinstance(coupon, Phased) else [coupon]


def in_phases(make_coupon: Callable[[Schedule], Coupon | Fixed], schedule: Schedule) -> Coupon | Fixed:
    """A leg's coupon, made phase by phase."""
    if not schedule.phases:
        return make_coupon(schedule)
    return _Builder(make_coupon, schedule).coupon()


class _Builder:
    def __init__(self, make_coupon: Callable[[Schedule], Coupon | Fixed], schedule: Schedule) -> None:
        self.make_coupon = make_coupon
        self.schedule = schedule
        self._with_past: dict[int, Coupon | Fixed] = {}  # each phase in full, where a later one looks back on it
        self._looking_back: set[int] = set()

    def coupon(self) -> Coupon | Fixed:
        parts = list(enumerate(self.schedule.by_phase()))
        parts = [(place, part) for place, part in parts if len(part.periods)] or parts[-1:]
        return _joined([self._on(place, part) for place, part in parts], [len(part.periods) for _, part in parts])

    def _on(self, place: int, part: Schedule) -> Coupon | Fixed:
        """A period that is cut short has the rate of the whole of it, unless the rate builds up."""
        if place:
            part = replace(part, earlier=partial(self._before, place))
        if not part.is_cut:
            return self.make_coupon(part)
        periods = self.schedule.phases[place].whole
        whole = periods[np.searchsorted(periods.start_date, part.whole.start_date, side="right") - 1]
        coupon = self.make_coupon(replace(part, whole=whole))
        return self.make_coupon(part) if coupon.builds_up else coupon

    def _before(self, place: int) -> tuple[PathQuantity, Periods]:
        """Each phase that looks back works out all the earlier rates again, which doubles the work."""
        self._looking_back.add(place)
        if len(self._looking_back) > limits.LOOKING_BACK:
            message = (
                f"more than {limits.LOOKING_BACK} of these look back on earlier ones; give one, with numbers by date"
            )
            raise Invalid(message, code="past-limit")
        phases = self.schedule.phases[:place]
        for earlier, phase in enumerate(phases):
            if earlier not in self._with_past:
                self._with_past[earlier] = self._on(
                    earlier, replace(phase.past_too, is_foreign=self.schedule.is_foreign)
                )
        rates = _joined([self._with_past[earlier] for earlier in range(place)], [len(phase.whole) for phase in phases])
        return rates, Periods.joined([phase.whole for phase in phases])


def _joined(coupons: Sequence[Coupon | Fixed], counts: Sequence[int]) -> Coupon | Fixed:
    """Fixed rates stay fixed, and a last phase stands alone, so that both keep their closed forms."""
    fixed = [coupon for coupon in coupons if isinstance(coupon, Fixed)]
    if len(fixed) == len(coupons):
        return Fixed(np.vstack([each.rates for each in fixed]), np.zeros(sum(counts)))
    if len(coupons) == 1 and not coupons[0].remembers:
        return coupons[0]
    return Phased(coupons, counts)
