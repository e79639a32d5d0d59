"""Futures."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Literal

from lmmcli.errors import Invalid
from lmmcli.market.curves.overnight_futures import doubt_over_averaging, usual_averaging
from lmmcli.market.dates.leg import Leg
from lmmcli.parsing import fields as f
from lmmcli.products.futures import FuturesPosition, future, point_value_of
from lmmcli.products.product import Product
from lmmcli.products.schedule import Schedule
from lmmcli.trades import terms as t


class Future(t.DealWithPeriods):
    """Priced as its quote; or, with a traded price and a size, as the margin still to be received."""

    type: Annotated[Literal["future"], f.Words] = "future"
    traded_price: Annotated[f.Number, f.within(50, 150)] | None = None
    point_value: f.Positive | None = None
    """Money for each point of price, over all the contracts held."""
    notional: f.Positive | None = None
    """In place of that: a point is then worth 1% of this, times the period's accrual."""

    def product(self, resolver: t.Resolver) -> Product:
        start, end = self.span(resolver)
        if self.frequency:
            raise Invalid("a future has one period, from its start to its end; leave this out", "frequency")
        leg = self.leg()
        if leg.has_own_dates:
            raise Invalid("a future has one period, from its start to its end; leave out the keys of a schedule")
        if resolver.domestic.dates.index_of(leg).rate == "overnight":
            leg = self._as_listed(resolver, leg, start, end)
        schedule = resolver.schedule(start, end, leg).on_points([start, end])
        return future(schedule, self._position(schedule))

    def _as_listed(self, resolver: t.Resolver, leg: Leg, start: float, end: float) -> Leg:
        """An overnight future runs between the exchange's dates, business days or not."""
        clock = resolver.domestic.clock
        if not isinstance(self.start, date):
            return leg
        if self.business_day is None and self.accrual_dates is None:
            leg = replace(leg, accrual_dates="unadjusted")
        if self.averaging is not None:
            return leg
        if end >= clock.today and (doubt := doubt_over_averaging(clock, start, end)):
            resolver.warn(doubt.code, doubt.message)
        return replace(leg, averaging=usual_averaging(clock, start, end))

    def _position(self, schedule: Schedule) -> FuturesPosition | None:
        if self.notional is not None and self.point_value is not None:
            raise Invalid("`notional` says the same; give one of them", "point_value")
        point_value = self.point_value if self.notional is None else point_value_of(schedule, self.notional)
        if point_value is None and self.traded_price is None:
            return None
        if point_value is None or self.traded_price is None:
            raise Invalid("give both `notional` (or `point_value`) and `traded_price`, or neither")
        return FuturesPosition(point_value, self.traded_price)
