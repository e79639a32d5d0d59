"""What a deal fixes, pays and decides between two days.

The deal is laid out as it would be with no further exercise, and again for each exercise that may bear on those days.
What all of these share is certain, and the rest is contingent.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from math import isclose
from typing import Literal, NamedTuple

import numpy as np

from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.fixings import FX, Series
from lmmcli.market.market import Market
from lmmcli.products.exercise_record import Decision, ExerciseRecord
from lmmcli.products.formula.ending import ending_of
from lmmcli.products.payoff import ForwardPath
from lmmcli.products.product import Product
from lmmcli.products.rates.coupons import Coupon
from lmmcli.products.rates.indexes import IndexRate
from lmmcli.trades.diary.fixings import forward_fixing
from lmmcli.trades.diary.flows import FlowKind, as_promised, day_before, decisions_of, flows_of, supposing, unpaid_since
from lmmcli.trades.endings import MayEnd
from lmmcli.trades.notes import TargetRedemptionNote
from lmmcli.trades.single_flows import Payment
from lmmcli.trades.terms import Deal, Markets

Kind = Literal["fixing", "decision"] | FlowKind


class Event(NamedTuple):
    """Amounts are to the holder, in their own currency. What is not known is at today's forwards."""

    day: float
    kind: Kind
    name: str  # of the leg or the rate; or what has become of a decision
    is_foreign: bool = False
    is_known: bool = True
    amount: float | None = None
    rate: float | None = None  # of a fixing
    effective: float | None = None  # the day on which a decision takes effect
    needs: Literal["exercise", "no_exercise"] | None = None  # None unless it is contingent


def events_between(deal: Deal, markets: Markets, first: float, last: float) -> list[Event]:
    """The deal's events from the day `first` to `last`, both included. A missing fixing raises `Invalid`."""
    deal = as_promised(deal)
    markets = unpaid_since(markets, day_before(markets.domestic.clock, first))
    booked = replace(deal.exercise_record(markets), diary=(first, last))
    decisions = decisions_of(deal, deal.resolve(markets, booked))
    still_open = [decision for decision in decisions if decision.state == "open"]
    # The first exercise brings or ends the most. It alone stands for the days of an American window.
    bearing = still_open[:1] + [each for each in still_open[1:] if each.day < last + SAME and not each.is_daily]
    records = [supposing(deal, markets), *(supposing(deal, markets, decision) for decision in bearing)]
    held, *exercised = (
        [event for event in _events(deal, markets, record) if first - SAME < event.day < last + SAME]
        for record in records
    )

    events = [event if all(_is_in(event, each) for each in exercised) else _if(event, "no_exercise") for event in held]
    for outcome in exercised:
        events += [_if(event, "exercise") for event in outcome if not _is_in(event, events)]
    events += [_decision(decision) for decision in decisions if first - SAME < decision.day < last + SAME]
    return sorted(events, key=lambda event: event.day)


def _if(event: Event, needs: Literal["exercise", "no_exercise"]) -> Event:
    return event._replace(needs=needs)


def _is_in(event: Event, others: list[Event]) -> bool:
    return any(
        other[:4] == event[:4] and isclose(other.amount or 0.0, event.amount or 0.0, rel_tol=1e-9) for other in others
    )


def _decision(decision: Decision) -> Event:
    is_booked = decision.state in ("exercised", "lapsed")
    name = "not booked" if decision.state == "passed" else decision.state
    return Event(decision.day, "decision", name, is_known=is_booked, effective=decision.effective)


def _events(deal: Deal, markets: Markets, record: ExerciseRecord) -> list[Event]:
    """The fixings and the payments of one outcome, and its exercise, even if that pays nothing."""
    domestic, foreign = _watched(markets.domestic), markets.foreign and _watched(markets.foreign)
    product = deal.resolve(replace(markets, domestic=domestic, foreign=foreign), record)
    events = list(dict.fromkeys(_overnight_fixings(product, markets)))
    for market in filter(None, (domestic, foreign)):
        events += _fixings(markets, market, is_foreign=market is foreign)
    if isinstance(deal, MayEnd) and deal.ends_when and ending_of(product) is None:  # it is known to end early
        needed = np.nanmax([markets.domestic.clock.today, *_last_fixings(product)])
        events = [event for event in events if event.day < needed + SAME]
    for flow in flows_of(product, markets):
        kind = "principal" if isinstance(deal, Payment) and flow.kind == "coupon" else flow.kind
        events.append(Event(flow.day, kind, flow.name, flow.is_foreign, flow.is_known, flow.amount))
    if not any(event.kind == "exercise" for event in events):
        events += [Event(each.paid, "exercise", "exercise") for each in product.decisions if each.state == "exercised"]
    return _up_to_target(events, deal.notional) if isinstance(deal, TargetRedemptionNote) else events


def _last_fixings(product: Product) -> Iterator[float]:
    for leg in product.legs:
        if isinstance(leg.coupon, Coupon):
            yield from leg.coupon.fixings(leg.index_clock).last_days.tolist()


def _up_to_target(events: list[Event], notional: float) -> list[Event]:
    """A target redemption note's last flow has its principal in it. Once that flow is known, nothing follows it."""
    paying = [event for event in events if event.kind == "coupon" and event.amount]
    if not paying:
        return [event for event in events if event.kind == "premium"]
    last = paying[-1]
    is_left = [event.kind == "premium" or not last.is_known or event.day <= last.day for event in events]
    return [
        *(event for event in compress(events, is_left) if event is not last),
        last._replace(amount=(last.amount or 0.0) - notional),
        last._replace(kind="principal", amount=notional),
    ]


def _watched(market: Market) -> Market:
    asked: dict[tuple[Series, float], float | None] = {}
    return market.with_fixings(lambda fixings: replace(fixings, asked=asked))


def _fixings(markets: Markets, market: Market, is_foreign: bool) -> Iterator[Event]:
    """Each published rate that the deal has read, but for an overnight one."""
    for (series, day), rate in (market.fixings.asked or {}).items():
        if isinstance(series, Tenor):
            name = f"{series} swap rate"
        elif series is None or series in market.other_fixings:
            index = market.dates.index_of(Leg(index=series))
            if index.rate == "overnight":
                continue
            name = index.name or "index"
        else:
            name = "exchange rate" if series == FX else series
        forecast = forward_fixing(markets, market, series, day) if rate is None else rate
        yield Event(day, "fixing", name, is_foreign, is_known=rate is not None, rate=forecast)


def _overnight_fixings(product: Product, markets: Markets) -> Iterator[Event]:
    """An overnight rate has one event for each period: the last fixing, with the rate over the whole period."""
    for leg in product.legs:
        index = leg.index_clock.conventions
        if index.rate != "overnight" or not isinstance(leg.coupon, Coupon) or not len(leg.periods):
            continue
        is_foreign = markets.foreign is not None and leg.curves is markets.foreign.curves
        for rate in leg.coupon.indexes:
            if isinstance(rate, IndexRate) and rate.compounded and rate.opening.foreign == is_foreign:
                levels = rate.values(ForwardPath(leg.curves))[:, 0].tolist()
                days = zip(*rate.fixing_days(leg.index_clock), strict=True)
                for (first, last), is_known, level in zip(days, rate.has_fixed.tolist(), levels, strict=True):
                    if first < last:
                        name = f"{index.name or 'index'} from {leg.index_clock.label(first)}"
                        yield Event(float(last), "fixing", name, is_foreign, is_known, rate=level)
