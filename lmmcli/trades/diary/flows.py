"""A deal's payments as amounts on dates: those that were made, and those to come at today's forwards.

The deal is laid out as it is for a price, but on markets that count flows as paid only up to an earlier day. So a
payment of the past is the very flow that was in the mark on the day before it.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import SAME, Clock, DatedClock
from lmmcli.market.fx import forward_rate
from lmmcli.market.observables import ExchangeRate, Observable
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.exercise_record import EVERY_DATE, BadBooking, Decision, ExerciseRecord
from lmmcli.products.futures import Margined
from lmmcli.products.payoff import ForwardPath, in_bonds
from lmmcli.products.product import CashFlows, Product
from lmmcli.trades.diary.fixings import each_market
from lmmcli.trades.endings import MayEnd
from lmmcli.trades.notes import AnyNote
from lmmcli.trades.terms import Deal, Markets

FlowKind = Literal["coupon", "principal", "premium", "exercise"]

_KINDS: dict[str, FlowKind] = {
    "premium": "premium",
    "exercise": "exercise",
    "principal": "principal",
    "exchange": "principal",
}
"""By a word of a flow's label. Any other flow is a coupon."""


class Flow(NamedTuple):
    """One payment to the holder, in its own currency."""

    day: float
    amount: float
    is_foreign: bool
    kind: FlowKind
    name: str  # of its leg, or of what else it is
    is_known: bool


@dataclass(frozen=True)
class Forwards:
    """The one path on which both currencies' forward rates, and the forward exchange rate, come true."""

    markets: Markets

    def curves(self, is_foreign: bool) -> Curves:
        return ((is_foreign and self.markets.foreign) or self.markets.domestic).curves

    def __call__(self, observable: Observable) -> Floats:
        if isinstance(observable, ExchangeRate):
            times = np.maximum(observable.times, 0.0)
            return forward_rate(self.markets.spot, self.curves(False), self.curves(True), times)[:, None]
        return ForwardPath(self.curves(isinstance(observable, BondSums) and observable.foreign))(observable)

    def indicator(self, rate: Floats) -> Floats:
        return np.asarray(rate > 0, dtype=float)


def unpaid_since(markets: Markets, day: float) -> Markets:
    """The markets, on which a flow counts as paid only if it fell on this day or before."""
    return each_market(markets, lambda market: replace(market, paid_through=market.clock.time(day)))


def day_before(clock: Clock, day: float) -> float:
    return day - 1 if isinstance(clock, DatedClock) else day - 1000 * SAME


def supposing(deal: Deal, markets: Markets, exercised: Decision | None = None) -> ExerciseRecord:
    """The deal's record if an open or past decision goes for exercise; or else if it makes none that it has not."""
    booked = deal.exercise_record(markets)
    if exercised is not None:
        return ExerciseRecord(exercised=exercised.effective, is_supposed=True)
    return booked if booked.exercised is not None else ExerciseRecord(lapsed=EVERY_DATE, is_supposed=True)


def decisions_of(deal: Deal, product: Product) -> list[Decision]:
    """A deal that is known to end by itself has no open decision left."""
    has_ended = isinstance(deal, MayEnd) and deal.ends_when is not None and product.exercise_right is None
    return [decision for decision in product.decisions if not (has_ended and decision.state == "open")]


def as_promised(deal: Deal) -> Deal:
    """The deal without what only its price needs. A credit spread discounts flows, and changes none."""
    if not isinstance(deal, AnyNote):
        return deal
    return deal.model_copy(update={"credit_spread": 0.0, "market_price": None, "settlement_lag": None})


def as_booked_on(deal: Deal, markets: Markets) -> Deal:
    """The deal without an `exercised` or a `lapsed` whose decision falls after these markets' day."""
    while deal.exercised is not None or deal.lapsed is not None:
        try:
            deal.resolve(markets)
            break
        except BadBooking as error:
            if not error.is_early:
                raise
            keys = {error.own_key, "settlement_amount"} if error.own_key == "exercised" else {error.own_key}
            deal = deal.model_copy(update=dict.fromkeys(keys & deal.model_fields_set))
    return deal


def cash_paid(deal: Deal, markets: Markets, since: float, before: Deal | None = None) -> list[Flow]:
    """What was paid after the day `since`, up to and including today. A fixing that is missing raises `Invalid`.

    `before` is the deal as it stood on that day. If its exercise was not booked then, what that changed in earlier
    payments is counted too, since the earlier mark had not let go of it.
    """
    exercised = deal.exercise_record(markets).exercised
    if before is None or before.exercised is not None or exercised is None:
        return paid_between(deal, markets, since, markets.domestic.clock.today)
    clock = markets.domestic.clock
    start = min(since, day_before(clock, min(exercised, clock.adjust(exercised))))
    counted = paid_between(before, markets, start, since) if start < since else []
    return paid_between(deal, markets, start, clock.today) + [flow._replace(amount=-flow.amount) for flow in counted]


def paid_between(
    deal: Deal, markets: Markets, since: float, until: float, exercised: Decision | None = None
) -> list[Flow]:
    """What is paid after one day and up to another: as the deal is booked, or if a decision goes for exercise."""
    product = as_promised(deal).resolve(unpaid_since(markets, since), supposing(deal, markets, exercised))
    return [flow for flow in flows_of(product, markets) if flow.day < until + SAME]


def flows_of(product: Product, markets: Markets) -> list[Flow]:
    """The payments of a product that has no decision left and no credit spread, other than those of nothing.

    A flow is known if it has been set, as any statement of its leg says, and a move of all rates leaves it alone.
    """
    form = product.closed_form
    if isinstance(form, FutureTerms) and form.quoted:
        return []
    clock = markets.domestic.clock
    moved = each_market(markets, lambda market: market.with_rates_moved(dict.fromkeys(market.inputs, 1e-3)))
    forwards, others = Forwards(markets), Forwards(replace(moved, spot=1.01 * markets.spot))
    stated = {f"{row['leg']} {row['payment_date']}": row["known"] for leg in product.legs for row in leg.rows()}
    flows = []
    for part in product.flows:
        for paid, if_moved in zip(_amounts(part, forwards), _amounts(part, others), strict=True):
            is_steady = np.isclose(paid.amounts, if_moved.amounts, rtol=1e-9, atol=0.0)
            for row, label in enumerate(part.labels):
                name = label.rpartition(" ")[0]
                kind = _kind_of(name)
                is_set = stated.get(label, stated.get(label.replace(" coupon ", " "), paid.set_at[row] <= 0))
                is_known = bool(is_set and is_steady[row])
                if paid.amounts[row] or (kind == "coupon" and not is_known):
                    day = _day_of(clock, paid.times[row])
                    if isinstance(part.worth, Margined) and isinstance(clock, DatedClock):
                        day += 1  # a future is in the mark up to its last day
                    flows.append(Flow(day, float(paid.amounts[row]) + 0.0, paid.is_foreign, kind, name, is_known))
    return flows


def _kind_of(name: str) -> FlowKind:
    kinds = [kind for word, kind in _KINDS.items() if word in name.split()]
    return kinds[0] if kinds else "coupon"


class _Amounts(NamedTuple):
    """What some rows pay in one currency. Arrays are [row]."""

    is_foreign: bool
    amounts: Floats
    times: Floats  # of the payments, which are negative in the past
    set_at: Floats


def _amounts(part: CashFlows, view: Forwards) -> Iterator[_Amounts]:
    worth = part.worth
    if isinstance(worth, Margined):
        yield _Amounts(False, worth.values(view)[:, 0], worth.terms.periods.fixing, worth.times)
    elif (sized := in_bonds(worth)) is None:
        discounts = view.curves(False).discount.discount(part.payment_times)
        yield _Amounts(False, worth.values(view)[:, 0] / discounts, part.payment_times, worth.times)
    else:
        sizes = 1.0 if sized.sizes is None else sized.sizes.values(view)[:, 0]
        for bonds in sized.bonds:
            times = np.full(len(part.labels), -np.inf)
            np.maximum.at(times, bonds.row, bonds.terms.pay)
            times = np.minimum(times, part.payment_times)
            curves = view.curves(bonds.foreign)
            yield _Amounts(
                bonds.foreign, sizes * bonds.today(curves) / curves.discount.discount(times), times, sized.known
            )


def _day_of(clock: Clock, time: float) -> float:
    if not isinstance(clock, DatedClock):
        return float(time)
    days = range(-int(367 * abs(time)) - 1, int(367 * abs(time)) + 2)
    return clock.today + days[bisect_left(days, time - SAME, key=lambda count: clock.time(clock.today + count))]
