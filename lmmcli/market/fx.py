"""The exchange rate's market: its spot, its forwards and its options."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lmmcli.arrays import Bools, Floats, Real
from lmmcli.errors import Invalid, Message, at_key
from lmmcli.formulas.vol_convention import BLACK
from lmmcli.market.curves.curve import Curve, Curves
from lmmcli.market.dates.clock import SAME, Clock, DatedClock, Stamp, pillar_times
from lmmcli.market.dates.schedule import GRACE
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import QuoteName, Quotes

MOST_CARRY = 1.0
"""The largest difference between two currencies' rates that a forward may imply."""


@dataclass(frozen=True, eq=False)
class FxQuotes(Quotes):
    """Black vols of options struck at `strikes`; NaN there means at the forward."""

    strikes: Floats

    @property
    def at_the_money(self) -> Bools:
        return np.isnan(self.strikes)

    def vol(self, expiry: float, strike: float, forwards: Floats) -> float:
        """An option's vol: linear in strike, then in total variance, and flat outside. `forwards` is by quote."""
        expiries = np.unique(self.times)
        strikes = np.where(self.at_the_money, forwards, self.strikes)
        variances = []
        for time in expiries:
            smile = np.flatnonzero(self.times == time)
            smile = smile[np.argsort(strikes[smile])]
            variances.append(time * np.interp(strike, strikes[smile], self.vols[smile]) ** 2)
        inside = float(np.clip(expiry, expiries[0], expiries[-1]))
        return float(np.sqrt(np.interp(inside, expiries, variances) / inside))


@dataclass(frozen=True, eq=False)
class Outrights:
    """Forward exchange rates. Arrays are by delivery."""

    labels: tuple[str, ...] = ()
    times: Floats = field(default_factory=lambda: np.empty(0))
    rates: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class FxMarket:
    spot: float  # domestic money for one unit of foreign money, as quoted
    quotes: FxQuotes | None
    delivery: float = 0.0  # the time of the spot date
    forwards: Outrights = field(default_factory=Outrights)

    @property
    def rates(self) -> Floats:
        """The spot, and then the outrights."""
        return np.append(self.spot, self.forwards.rates)

    @property
    def times(self) -> Floats:
        return np.append(self.delivery, self.forwards.times)

    def moved(self, share: Real) -> "FxMarket":
        """Each of `rates` moved by a share of itself."""
        rates = self.rates * (1 + share)
        return replace(self, spot=float(rates[0]), forwards=replace(self.forwards, rates=rates[1:]))

    def abroad(self, domestic: Market, foreign: Market) -> Market:
        """The foreign market as it values flows here: its discount factors P_f times the basis B that the forwards ask.

            F(T) = Q(0) P_f(T) B(T) / P_d(T)

        ln B is linear between deliveries. After the last one, B keeps that one's zero rate.
        """
        if not self.forwards.labels:
            return foreign
        order = np.argsort(self.times)
        times = self.times[order]
        logs = np.log(self.rates[order] / forward_rate(1.0, domestic.curves, foreign.curves, times))  # ln Q(0) B
        today = logs[0] - times[0] * (logs[1] - logs[0]) / (times[1] - times[0])
        later = times > 0
        times, logs = times[later], logs[later] - today
        basis = Curve(np.append(times, 2 * times[-1]), np.append(logs, 2 * logs[-1]))
        curves = foreign.curves
        return replace(foreign, curves=replace(curves, discount=replace(curves.discount, basis=basis)))

    def today(self, domestic: Curves, abroad: Curves) -> float:
        """Q(0), the rate for delivery today, whose forward to the spot date is `spot`."""
        return self.spot / float(forward_rate(1.0, domestic, abroad, self.delivery))

    def forward(self, domestic: Market, foreign: Market, times: Floats) -> Floats:
        curves = domestic.curves, self.abroad(domestic, foreign).curves
        return forward_rate(self.today(*curves), *curves, times)

    def doubt_over_basis(self, horizon: float) -> Message | None:
        """The warning, if any, for a deal that runs more than twice as far as the outrights."""
        if not self.forwards.labels or horizon <= 2 * self.times.max() + GRACE:
            return None
        cause = f"the deal runs for {horizon:.1f} years, and the last outright is for {self.forwards.labels[-1]}"
        return Message("basis-extrapolated", f"{cause}, whose basis is taken to last; quote `fx.forwards` that far")

    def delivered_at(self, time: float) -> "FxMarket":
        """The same rates with another spot date, and each outright as far after it as before."""
        forwards = replace(self.forwards, times=self.forwards.times + (time - self.delivery))
        return replace(self, delivery=time, forwards=forwards)


def fx_clock(domestic: Clock, foreign: Clock, spot_lag: int) -> Clock:
    """The clock of the exchange rate's spot date, on both markets' holidays."""
    clock = domestic
    if isinstance(domestic, DatedClock):
        clock = domestic.on_calendar(f"{domestic.conventions.calendar}+{foreign.conventions.calendar}")
    elif spot_lag:
        raise Invalid("a market in plain years has no calendar; give a valuation_date, or leave this out", "spot_lag")
    return replace(clock, market_spot=clock.add_days(clock.today, spot_lag))


def fx_market(clock: Clock, spot: float, forwards: Mapping[Stamp, float]) -> FxMarket:
    """The spot and the outrights, without options."""
    delivery = clock.time(clock.spot)
    with at_key("forwards"):
        times = pillar_times(clock, forwards)
        for (stamp, rate), time in zip(forwards.items(), times, strict=True):
            if delivery and stamp.text.lower() in ("on", "o/n", "overnight"):
                raise Invalid("a tenor counts from the spot date; give this delivery's date", stamp.text)
            if abs(time - delivery) < SAME:
                raise Invalid("this is the spot date, which has `spot`; remove it, or give `spot_lag`", stamp.text)
            if abs(math.log(rate / spot)) > MOST_CARRY * (abs(time - delivery) + 0.02):
                fault = f"{rate:g} is no outright beside a spot of {spot:g}"
                raise Invalid(f"{fault}; give the whole rate, and not its points or its inverse", stamp.text)
    outrights = Outrights(tuple(stamp.text for stamp in forwards), times, np.array(list(forwards.values())))
    return FxMarket(spot, None, delivery, outrights)


def forward_rate(spot: float, domestic: Curves, foreign: Curves, time: Real) -> Floats:
    return spot * foreign.discount.discount(time) / domestic.discount.discount(time)


def fx_quotes(
    clock: Clock, horizon: float, at_the_money: Mapping[Stamp, float], smile: Mapping[Stamp, Mapping[float, float]]
) -> FxQuotes:
    """Lay out the vols at the forward, then those by strike. `horizon` is where the shorter grid ends."""
    at_the_forward = {expiry: {math.nan: vol} for expiry, vol in at_the_money.items()}
    names = []
    cells = []
    for key, rows in (("quotes", at_the_forward), ("smile", smile)):
        with at_key(key):
            for expiry, time in zip(rows, pillar_times(clock, rows), strict=True):
                if not 0 < time <= horizon + GRACE:
                    fault = f"this expiry is not between today and {horizon:.2f} years, where a grid ends"
                    raise Invalid(f"{fault}; remove it, or extend grid.end", expiry.text, code="beyond-market")
                for strike, vol in rows[expiry].items():
                    names.append(QuoteName("fx", expiry.text, strike="" if math.isnan(strike) else f"{strike:g}"))
                    cells.append((vol, time, strike))
    vols, times, strikes = (np.array(column) for column in zip(*cells, strict=True))
    weights = np.ones(len(vols))
    return FxQuotes(convention=BLACK, names=tuple(names), vols=vols, weights=weights, times=times, strikes=strikes)
