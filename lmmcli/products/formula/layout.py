"""A formula's tree laid out on a leg: numbers become columns, and the market's rates indexes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.conventions import same_index
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.market import Market
from lmmcli.products.formula.evaluation import Observations, Term
from lmmcli.products.formula.tree import INDEX, NOWHERE, REMEMBERED, Node, Observed, Place, Settings
from lmmcli.products.rates import indexes
from lmmcli.products.rates.floating import floating_coupon, floating_rate, published_rate
from lmmcli.products.rates.indexes import Index
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.schedule import Schedule, need_foreign


def _plain(leg: Leg) -> Leg:
    """The leg without the terms by which it resets and compounds its own index."""
    return replace(leg, **{key: getattr(Leg, key) for key in (*leg.overnight_terms, *leg.term_rate_terms)})


@dataclass(eq=False)
class Layout:
    """Makes the terms of one formula, with a row for each of the schedule's `periods`."""

    tree: Node
    schedule: Schedule
    settings: Settings
    rates: dict[Term, Observed] = field(default_factory=dict)  # the terms that observe the market
    _made: dict[tuple[Any, ...], Term] = field(default_factory=dict)

    def term(self, node: Node, is_watched: bool = False) -> Term:
        is_average = node.op in ("share", "average")
        args = tuple(self.term(arg, is_watched or is_average) for arg in node.args)
        if node.op == "observed":
            key = ("observed", node.value, is_watched)
            if key not in self._made:
                index = self.index(node.value, node.place, is_watched=is_watched)
                self._made[key] = Term("observed", value=index, is_watched=is_watched)
                self.rates[self._made[key]] = node.value
            return self._made[key]
        if is_watched and node.op in (*REMEMBERED, "number", "accrual"):
            return self._once("each", (self.term(node),), is_watched)
        if node.op in ("number", "accrual"):
            key = ("number", node.value if isinstance(node.value, float) else id(node.value), False)
            return self._made.get(key) or self._made.setdefault(key, Term("number", value=self.column(node)))
        if node.op == "abs":
            zero = self.term(Node("number", value=0.0), is_watched)
            args[0].is_shared = True
            return self._once("max", (args[0], self._once("-", (zero, args[0]), is_watched)), is_watched, node.place)
        return self._once("average" if is_average else node.op, args, is_watched, node.place)

    def _once(self, op: Any, args: tuple[Term, ...], is_watched: bool, place: Place = NOWHERE) -> Term:
        if (op, args) in self._made:
            self._made[op, args].is_shared = True
        return self._made.setdefault((op, args), Term(op, args, is_watched=is_watched, place=place))

    def column(self, node: Node) -> Floats:
        if node.op == "accrual":
            return self.accruals
        *outer, key = node.place.key or ("",)
        with at_key(*outer):
            return self.schedule.column(node.value, str(key))

    @cached_property
    def accruals(self) -> Floats:
        """Of the whole periods, even where the schedule holds only their first parts."""
        schedule = self.schedule
        periods = schedule.periods
        if not schedule.is_cut:
            return periods.accrual[:, None]
        ends = map(schedule.clock.adjust, periods.unadjusted_end)
        return np.array(list(map(schedule.day_count, periods.start_date, ends)))[:, None]

    @cached_property
    def observations(self) -> Observations | None:
        if not any(node.op in ("share", "average") for node in self.tree.walk()):
            return None
        with at_key("observe_every"):
            return _observations(self.schedule, self.settings.observe_every)

    def index(self, rate: Observed, place: Place, *, is_watched: bool = False, is_plain: bool = False) -> Index:
        """A rate for each period, or for each observation. An index `is_plain` if there is no option on it."""
        if rate == INDEX and self.settings.index:
            return self.settings.index
        try:
            schedule = self._schedule_of(rate)
            if is_watched:
                assert self.observations is not None
                return self._watched(rate, schedule, self.observations.days)
            if rate.kind == "fx":
                return indexes.exchange_rate(schedule)
            if isinstance(rate.which, Tenor):
                return indexes.swap_rate(schedule, [(1.0, rate.which)], self.settings.in_arrears)
            in_arrears = self.settings.in_arrears and not LegIndex(schedule).is_overnight
            if is_plain and not schedule.leg.spread_compounded:
                return floating_coupon(schedule, np.zeros((len(schedule.periods), 1)), in_arrears=in_arrears).index
            return floating_rate(schedule, in_arrears)
        except Invalid as error:
            if not place.text or error.key == ("fixings",) or (error.key and rate == INDEX):  # a key's own fault
                raise
            raise place.fault(f"for `{rate}`, {error}", error.code) from None

    def _watched(self, rate: Observed, schedule: Schedule, days: Floats) -> Index:
        if rate.kind == "fx":
            return indexes.exchange_rate_before(schedule, days)
        if isinstance(rate.which, Tenor):
            return indexes.swap_rate_from(schedule, [(1.0, rate.which)], days, days)
        if rate in self.tree.fixes:  # the leg's way of compounding is for that use
            schedule = replace(schedule, leg=_plain(schedule.leg))
        return published_rate(schedule, days.tolist())

    def _schedule_of(self, rate: Observed) -> Schedule:
        """The leg as one of its rates sees it, without the terms that are meant for another."""
        schedule = self.schedule
        leg = replace(schedule.leg, fixings=self.settings.fixings.get(rate))
        if rate.kind == "fx":
            need_foreign(schedule.foreign)
        if isinstance(rate.which, str):
            foreign = schedule.foreign
            if foreign and _has_index(foreign, rate.which) and not _has_index(schedule.market, rate.which):
                leg = Leg(frequency=leg.frequency, index=rate.which, fixings=leg.fixings)
                schedule = replace(schedule, market=foreign, is_foreign=True)
            else:
                leg = replace(_plain(leg), index=rate.which)
            schedule = on_index_of(schedule, leg)
        if rate.kind == "index" and len(self.tree.observes) > 1 and LegIndex(schedule).is_overnight:
            leg = replace(leg, fixing_lag=None)
        return replace(schedule, leg=leg)


def _has_index(market: Market, name: str) -> bool:
    return any(same_index(index.name or "", name) for index in (market.clock.conventions, *market.dates.other_indexes))


def on_index_of(schedule: Schedule, leg: Leg) -> Schedule:
    """The same periods and payments, with the fixing days of this leg's index."""
    own = schedule.whole
    theirs = schedule.market.dates.spans(own.unadjusted_start.tolist(), own.unadjusted_end.tolist(), leg)
    fixing = {"fixing_date": theirs.fixing_date, "fixing": theirs.fixing}
    index_clock = schedule.market.dates.index_clock(leg)
    index_accrual = np.array(list(map(index_clock.index_accrual, own.start_date, own.end_date)))
    return replace(schedule, leg=leg, whole=replace(own, index_accrual=index_accrual, **fixing))


def _observations(schedule: Schedule, every: Tenor) -> Observations:
    clock = schedule.clock
    periods = schedule.periods
    days: list[float] = []
    period_of: list[int] = []
    sizes: list[float] = []
    for row, (start, end) in enumerate(zip(periods.start_date, periods.end_date, strict=True)):
        points = clock.schedule(start, end, every, "short_back")
        if len(days) + len(points) > limits.PERIODS:
            raise Invalid(
                f"this makes more than {limits.PERIODS:,} observations; observe less often", code="past-limit"
            )
        observed = [start, *map(clock.adjust, points[1:-1])]
        days += observed
        period_of += [row] * len(observed)
        sizes += (np.diff([*observed, end]) / (end - start)).tolist()
    shares = np.zeros((len(periods), len(days)))
    shares[period_of, np.arange(len(days))] = sizes
    return Observations(np.array(days, dtype=float), np.array(period_of, dtype=np.int64), shares)
