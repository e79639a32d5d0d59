"""A deal that ends with the first period in which a condition holds.

Each flow counts only on the paths that have survived the periods before it. So the deal is laid out as any other,
with coupons that are `Surviving`, and `with_ending` then does the same for what an exercise pays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME, Clock
from lmmcli.market.dates.schedule import Periods
from lmmcli.products.formula.building import laid_out
from lmmcli.products.formula.coupon import CouponRows
from lmmcli.products.formula.foresight import AsOf
from lmmcli.products.formula.layout import on_index_of
from lmmcli.products.formula.tree import INDEX, Node, Settings
from lmmcli.products.legs import MakeCoupon, Paid, Picked
from lmmcli.products.payoff import ObservableCollector, Observation, PathQuantity, PathView, once, untaped
from lmmcli.products.product import CashFlows, Product
from lmmcli.products.rates.coupons import Coupon, Fixed, SetFrom
from lmmcli.products.rates.held_options import HeldOptions
from lmmcli.products.rates.indexes import Index
from lmmcli.products.rates.phases import Phased
from lmmcli.products.schedule import Schedule


def _run(rows: Ints) -> Ints | slice:
    """Rows that follow each other as a slice, which costs no copy."""
    return slice(rows[0], rows[-1] + 1) if len(rows) and np.all(np.diff(rows) == 1) else rows


def _first_periods(coupon: Coupon | Fixed, leg: Schedule, count: int) -> tuple[PathQuantity, Periods]:
    return CouponRows(coupon, 0, count), leg.whole[:count]


def while_alive(values: Floats, alive: Floats) -> Floats:
    """values * alive. A formula may divide by zero once its deal has ended."""
    if (is_missing := np.isnan(untaped(values))).any():
        values = np.where(is_missing & (untaped(alive) == 0), 0.0, values)
    return values * alive


@dataclass(frozen=True, eq=False)
class Ending:
    """The condition in each of a leg's last periods, paid or not. Row k of `alive` is after k of those periods."""

    condition: Phased
    periods: Periods
    whole: Periods  # all the leg's
    clock: Clock
    coupon: Coupon | Fixed | None  # the leg's, with its paid periods, where the condition needs its rates

    @staticmethod
    def of(
        tree: Node,
        leg: Schedule,
        make_coupon: MakeCoupon,
        settings: Settings,
        index_terms: dict[str, Any],
        first: float,
    ) -> "Ending":
        """It is judged in the periods that end on the day `first` or later."""
        if len(leg.whole) > limits.ENDINGS:
            message = f"this is judged in more than {limits.ENDINGS:,} periods; watch the rates with `share` instead"
            raise Invalid(message, "ends_when", code="past-limit")
        coupon = make_coupon(leg.past_too) if tree.remembers else None
        conditions = []
        for phase in leg.by_phase() or [leg]:
            periods = phase.whole[phase.whole.end_date > first - SAME]
            if not len(periods):
                continue
            part = replace(phase, whole=periods, with_past=True)
            if INDEX in tree.observes:
                part = on_index_of(part, replace(part.leg, **index_terms))
            start = int(np.searchsorted(leg.whole.start_date, periods.start_date[0]))
            judged = before = None
            if coupon is not None:
                judged = CouponRows(coupon, start, start + len(periods))
                before = partial(_first_periods, coupon, leg, start) if start else None
            conditions.append(laid_out(tree, replace(part, earlier=before), settings, judged))
        if not conditions:
            raise Invalid("no period ends on or after this date; move it earlier", "ends_when", "first")
        counts = [len(condition.times) for condition in conditions]
        return Ending(Phased(conditions, counts), leg.whole[-sum(counts) :], leg.whole, leg.clock, coupon)

    @cached_property
    def times(self) -> Floats:
        """When each row of `alive` is known."""
        return np.maximum.accumulate(np.append(0.0, self.condition.times))

    def alive(self, view: PathView) -> Floats:
        return once(self.survival, view)

    def survival(self, view: PathView) -> Floats:
        ends = self.condition.values(view)
        alive = [np.ones(ends.shape[1])]
        for period in range(len(self.periods)):
            alive.append(while_alive(1.0 - ends[period], alive[-1]))
        return np.stack(alive)

    def over_by(self, times: Floats) -> Ints:
        """How many of its periods are over by each time."""
        return np.searchsorted(np.minimum(self.periods.end, self.periods.pay), times + SAME)

    def known_by(self, times: Floats) -> Ints:
        """How many have been judged by each time."""
        return np.searchsorted(self.times, times + SAME) - 1

    @cached_property
    def ended_on(self) -> float | None:
        """The day on which the deal ends, if the fixings have settled that."""
        is_settled = np.logical_and.accumulate(self.condition.fixings(self.clock).has_fixed)
        if isinstance(self.coupon, Coupon):
            has_fixed = np.logical_and.accumulate(self.coupon.fixings(self.clock).has_fixed)
            is_settled &= np.append(np.ones(len(self.periods), dtype=bool), has_fixed)[-len(self.periods) :]
        ends = self.periods.end_date[is_settled & (self.alive(ObservableCollector())[1:, 0] == 0)]
        return float(ends[0]) if len(ends) else None

    def cut(self, schedule: Schedule) -> Schedule:
        """A leg up to the day on which the deal is known to end."""
        if self.ended_on is None:
            return schedule
        is_paid = self._before(schedule.past_too) <= np.searchsorted(self.periods.end_date, self.ended_on)
        return replace(schedule, whole=schedule.whole[is_paid])

    def leaves_no_choice(self, product: Product) -> bool:
        """Whether the deal is known to end before any exercise could take effect."""
        right = product.exercise_right
        if self.ended_on is None or right is None:
            return self.ended_on is not None
        return bool(self.over_by(right.effective).min() > np.searchsorted(self.periods.end_date, self.ended_on))

    def surviving(self, make_coupon: MakeCoupon) -> MakeCoupon:
        """What makes a leg's coupons, which stop when the deal ends."""

        def make(schedule: Schedule) -> Surviving:
            is_judged = schedule.whole is self.whole
            coupon = self.coupon if is_judged and self.coupon is not None else make_coupon(schedule)
            if isinstance(coupon, Fixed) and coupon.deferred is not None:
                message = "a zero coupon pays nothing before its end; write what it pays as a `formula`"
                raise Invalid(message, "ends_when", code="not-supported")
            rates = Phased([coupon], [len(schedule.periods)])
            return Surviving(rates, self, self._before(schedule), is_judged)

        return make

    def _before(self, schedule: Schedule) -> Ints:
        """How many of its periods lie before each of a leg's. Two legs may adjust one date to different days."""
        own, theirs = self.periods, schedule.periods
        by_start = np.maximum(
            np.searchsorted(own.unadjusted_end, theirs.unadjusted_start + SAME),
            np.searchsorted(own.end_date, theirs.start_date + SAME),
        )
        before_end = np.minimum(
            np.searchsorted(own.unadjusted_end, theirs.unadjusted_end - SAME),
            np.searchsorted(own.end_date, theirs.end_date - SAME),
        )
        for day in own.end_date[by_start[before_end > by_start]]:
            raise Invalid(
                f"the swap could end on {schedule.clock.label(day)}, inside a period of another leg; give that leg "
                "periods that end then too",
                "ends_when",
                code="not-supported",
            )
        return by_start

    def states(self, times: Floats) -> list[PathQuantity]:
        """What the past says of the ending at each time: whether it is settled, and what the condition remembers."""
        known = self.known_by(times)
        memories = range(len(self.condition.memory(ObservableCollector())))
        return [
            AsOf(self.alive, known, times),
            *(AsOf(partial(self._memory, place), known - 1, times) for place in memories),
        ]

    def _memory(self, place: int, view: PathView) -> Floats:
        return self.condition.memory(view)[place]

    def regressors(self, times: Floats) -> list[PathQuantity]:
        """Whether the ending is settled at each time, and what foretells the condition."""
        upcoming = np.minimum(self.known_by(times), len(self.periods) - 1)
        return [self.states(times)[0], *self.condition.regressors(upcoming.tolist(), times)]

    def life(self, view: PathView) -> Floats:
        """[path]: the time at which the deal ends, or infinity if the condition never holds."""
        ends: Floats = np.where(self.alive(view)[1:] == 0, self.periods.end[:, None], np.inf).min(axis=0)
        return ends


@dataclass(frozen=True, eq=False)
class Surviving(Coupon):
    """A coupon on the paths on which its deal has not ended."""

    rates: Phased
    ending: Ending
    after: Ints  # [period] the row of `alive` that it needs
    is_judged: bool  # whether the condition is on this leg's periods

    @property
    def indexes(self) -> Sequence[Index]:
        return [*self.rates.indexes, *(self.ending.condition.indexes if self.is_judged else ())]

    @cached_property
    def times(self) -> Floats:
        return np.maximum(self.rates.times, self.ending.times[self.after])

    @property
    def remembers(self) -> bool:
        return self.rates.remembers

    @property
    def needs_whole_past(self) -> bool:
        return False

    @property
    def builds_up(self) -> bool:
        return self.rates.builds_up

    @property
    def has_forwards(self) -> bool:
        coupons = (self.rates, self.ending.condition, self.ending.coupon)
        return all(coupon.has_forwards for coupon in coupons if isinstance(coupon, Coupon))

    def values(self, view: PathView) -> Floats:
        return while_alive(self.rates.values(view), self.ending.alive(view)[_run(self.after)])

    def fixings(self, clock: Clock) -> SetFrom:
        return self.rates.fixings(clock)

    def index_rates(self, view: PathView) -> Floats:
        return self.rates.index_rates(view)

    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        return self.rates.regressors(rows, times)

    def memory(self, view: PathView) -> list[Floats]:
        return self.rates.memory(view)

    def built_up(self, times: Floats) -> list[PathQuantity]:
        return self.rates.built_up(times) + (self.ending.condition.built_up(times) if self.is_judged else [])

    def options(self, forwards: PathView) -> list[HeldOptions]:
        """Those until the forwards end the deal."""
        alive = self.ending.alive(forwards)[self.after, 0]
        return [replace(held, amounts=held.amounts * alive[held.periods]) for held in self.rates.options(forwards)]


@dataclass(frozen=True, eq=False)
class Contingent:
    """Amounts that need the deal to be alive `after` some periods: one if it is still alive `later`, and one if not."""

    ending: Ending
    after: Ints  # [row]
    later: Ints
    going_on: Floats  # [row, 1]
    on_ending: Floats

    @property
    def times(self) -> Floats:
        return self.ending.times[self.later]

    @cached_property
    def _weights(self) -> Floats:
        """[row, row of `alive`]"""
        each = np.arange(len(self.ending.times))
        is_after, is_later = each == self.after[:, None], each == self.later[:, None]
        return np.asarray(self.on_ending * is_after + (self.going_on - self.on_ending) * is_later)

    def values(self, view: PathView) -> Floats:
        return self._weights @ self.ending.alive(view)

    def flows(self, labels: Sequence[str], earliest: Floats, pay: Floats) -> CashFlows:
        return CashFlows(labels, Paid(self, BondSums.single(np.maximum(self.times, earliest), pay)), pay)


def periods_survived(sizes: PathQuantity | None, rows: int) -> Ints:
    """For each row of some flows, how many periods the deal must survive for it to be paid."""
    if isinstance(sizes, Picked):
        return periods_survived(sizes.source, len(sizes.source.times))[sizes.rows]
    return sizes.after if isinstance(sizes, Surviving | Contingent) else np.zeros(rows, dtype=np.int64)


def ending_of(product: Product) -> Ending | None:
    return next((leg.coupon.ending for leg in product.legs if isinstance(leg.coupon, Surviving)), None)


def with_ending(product: Product, ending: Ending) -> Product:
    """The product, on which an exercise pays nothing, and is not weighed, once the deal has ended."""
    flows = []
    for part in product.flows:
        if isinstance(part.worth, Observation) and isinstance(bonds := part.worth.observable, BondSums) and part.labels:
            after = ending.over_by(part.payment_times)
            amounts = bonds.terms.amount[:, None]
            part = Contingent(ending, after, after, amounts, amounts).flows(part.labels, bonds.times, bonds.terms.pay)
        flows.append(part)
    right = product.exercise_right
    if right is not None:
        settled = np.minimum(ending.over_by(right.effective), ending.known_by(right.times))
        right = replace(
            right,
            regressors=[*right.regressors, *ending.regressors(right.times)],
            is_open=AsOf(ending.alive, settled, right.times),
            ends_at=ending.life,
        )
    return replace(product, flows=flows, exercise_right=right)
