"""The exchange rate's market: its spot and its options."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Bools, Floats, Real
from lmmcli.errors import Invalid, at_key
from lmmcli.formulas.vol_convention import BLACK
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import Clock, Stamp, pillar_times
from lmmcli.market.dates.schedule import GRACE
from lmmcli.market.vols.quotes import QuoteName, Quotes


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
class FxMarket:
    spot: float  # domestic money for one unit of foreign money, delivered today
    quotes: FxQuotes | None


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
