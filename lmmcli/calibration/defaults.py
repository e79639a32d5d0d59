"""The shift and the correlation of a model that leaves them out, where its quotes cannot settle them.

Neither depends on the level of a rate or of a quote, so no bump or scenario moves them.
"""

import math
from typing import assert_never

from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.market.dates.schedule import Grid
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import Quotes
from lmmcli.model.correlation import Exponential
from lmmcli.model.dynamics import Dynamics, Shifted, Skewed, WithLocalVol, WithVariance
from lmmcli.model.local_volatility import Mixture
from lmmcli.model.volatility import Abcd, Piecewise

NEAR_NORMAL_SHIFT = 0.9
"""The shift for normal quotes. A normal vol then changes by about 0.5% of itself for each 100 bp of strike."""

CORRELATION = Exponential(beta=0.05)
"""The default correlation. It is 0.23 between the 1-year and 30-year rates, as under Jäckel's recommended
time-dependent form: exp(-0.35 (sqrt(30) - 1)) = 0.21. See docs/correlation.md."""


def near_normal_shift(grid: Grid) -> float:
    """A shift must stay below 1 / accrual, so periods of over 10 months get less, in whole percent."""
    return min(NEAR_NORMAL_SHIFT, math.floor(75 / float(grid.accruals.max())) / 100)


def rate_option_quotes(market: Market) -> list[Quotes]:
    """The blocks that vols are fitted to. Spread options speak of the correlation instead."""
    quotes = market.quotes
    return [block for block in (quotes.caplets, quotes.caps, quotes.swaptions) if block is not None]


def has_normal_quotes(market: Market) -> bool:
    return any(quotes.convention.is_normal for quotes in rate_option_quotes(market))


def quotes_shift(market: Market) -> float:
    """The shift under which the quotes' own formula holds, or nearly."""
    if has_normal_quotes(market):
        return near_normal_shift(market.grid)
    return max((float(quotes.convention.shift) for quotes in rate_option_quotes(market)), default=0.0)


def gives_vol_levels(spec: CalibrationSpec) -> bool:
    """Whether the file gives a vol, or a part of one. That is a vol of rate plus shift, so it rests on the shift."""
    form = spec.volatility
    if not form.missing:
        return True
    shape = spec.reference if form.kind is Piecewise else form
    return shape.kind is Abcd and any(shape.given[name] for name in ("a", "b", "d"))


def has_own_skew(dynamics: Dynamics) -> bool:
    """Whether the dynamics have a skew without a shift, so that none is fitted to them or taken by default."""
    match dynamics:
        case Shifted() | WithLocalVol(local_volatility=Mixture()):
            return False
        case Skewed() | WithLocalVol():
            return True
        case WithVariance():
            return has_own_skew(dynamics.rates)
        case _:
            assert_never(dynamics)


def default_shift(market: Market, spec: CalibrationSpec) -> float:
    """Given vols and a CEV exponent describe the rate itself unless the file shifts it."""
    return 0.0 if has_own_skew(spec.dynamics) or gives_vol_levels(spec) else quotes_shift(market)


def leaves_correlation_open(spec: CalibrationSpec) -> bool:
    """A vol for each rate and period can meet a swaption matrix at almost any correlation."""
    return spec.volatility.kind is Piecewise and bool(spec.volatility.missing)
