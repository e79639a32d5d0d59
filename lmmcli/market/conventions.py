"""What a market takes for granted, and the presets for `index`."""

from dataclasses import dataclass, replace
from typing import Literal

from lmmcli.market.tenor import Tenor

BusinessDay = Literal["following", "modified_following", "preceding", "modified_preceding", "unadjusted"]
Stub = Literal["short_front", "short_back", "long_front", "long_back"]


@dataclass(frozen=True)
class Conventions:
    """Lags are in business days. A frequency of None is the index's tenor, or else the grid's."""

    rate: Literal["term", "overnight"] = "term"
    currency: str | None = None
    calendar: str = "weekends"
    day_count: str = "ACT/360"
    time_day_count: str = "ACT/365F"
    business_day: BusinessDay = "modified_following"
    end_of_month: bool = False
    spot_lag: int = 0
    payment_lag: int = 0
    ois_payment_lag: int | None = None
    index_tenor: Tenor | None = None
    fixed_frequency: Tenor | None = None
    fixed_day_count: str | None = None
    floating_frequency: Tenor | None = None
    floating_day_count: str | None = None


@dataclass(frozen=True)
class ParQuote:
    """An instrument that a curve must reprice. A future's price is held as a rate."""

    instrument: Literal["deposit", "fra", "future", "swap", "ois"]
    label: str
    rate: float
    tenor: Tenor | None = None
    start: float | None = None
    end: float | None = None


_3M, _6M, _1Y = Tenor(3), Tenor(6), Tenor(12)
_OIS = Conventions(
    rate="overnight", end_of_month=True, spot_lag=2, index_tenor=_3M, fixed_frequency=_1Y, floating_frequency=_1Y
)
_TERM = Conventions(end_of_month=True, spot_lag=2, fixed_day_count="30/360")
_EURIBOR = replace(_TERM, currency="EUR", calendar="TARGET", fixed_frequency=_1Y, ois_payment_lag=1)

PRESETS = {
    "SOFR": replace(_OIS, currency="USD", calendar="SOFR", payment_lag=2),
    "ESTR": replace(_OIS, currency="EUR", calendar="TARGET", payment_lag=1),
    "SONIA": replace(_OIS, currency="GBP", calendar="UK", day_count="ACT/365F", spot_lag=0),
    "TONA": replace(_OIS, currency="JPY", calendar="JP", day_count="ACT/365F", payment_lag=2),
    "SARON": replace(_OIS, currency="CHF", calendar="CH", payment_lag=2),
    "EURIBOR-3M": replace(_EURIBOR, index_tenor=_3M),
    "EURIBOR-6M": replace(_EURIBOR, index_tenor=_6M),
    "USD-LIBOR-3M": replace(
        _TERM, currency="USD", calendar="US+UK", index_tenor=_3M, fixed_frequency=_6M, ois_payment_lag=2
    ),
}
