"""What a market takes for granted, and the presets for `index`."""

import re
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from lmmcli.market.dates.tenor import Tenor

BusinessDay = Literal["following", "modified_following", "preceding", "modified_preceding", "unadjusted"]
Stub = Literal["short_front", "short_back", "long_front", "long_back"]
Roll = int | Literal["end_of_month", "imm"]
"""The day of the month on which regular periods end; `imm` is the third Wednesday."""
Averaging = Literal["compound", "simple"]
Instrument = Literal["deposit", "fra", "future", "swap", "ois"]


class Amendment(NamedTuple):
    """What a market says of one calendar's holidays. Days are serial numbers."""

    centre: str  # as `quantlib.centre` names it
    added: frozenset[float]
    removed: frozenset[float]
    complete_through: int | None  # a year


Amendments = frozenset[Amendment]


@dataclass(frozen=True)
class QuotedLeg:
    """A leg of a swap that is quoted for a curve."""

    frequency: Tenor | None
    day_count: str
    payment_lag: int


@dataclass(frozen=True)
class Conventions:
    """An index's conventions. Lags are in business days; a frequency of None is the index's tenor, or the grid's."""

    rate: Literal["term", "overnight"] = "term"
    name: str | None = None  # of the index
    currency: str | None = None
    calendar: str = "weekends"
    fixing_calendar: str | None = None  # the days on which the index is published, where they are not `calendar`'s
    holidays: Amendments = frozenset()  # the market's, of any calendar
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

    def quoted_legs(self, instrument: Instrument) -> tuple[QuotedLeg, QuotedLeg]:
        """The fixed and the floating leg of a curve's swap or OIS."""
        lag = self.payment_lag
        if self.ois_payment_lag is not None and (instrument == "ois" or self.rate == "overnight"):
            lag = self.ois_payment_lag
        if instrument == "ois" and self.rate != "overnight":  # of a term index's discount curve
            annual = QuotedLeg(Tenor(12), self.day_count, lag)
            return annual, annual
        return (
            QuotedLeg(self.fixed_frequency or self.index_tenor, self.fixed_day_count or self.day_count, lag),
            QuotedLeg(self.floating_frequency or self.index_tenor, self.floating_day_count or self.day_count, lag),
        )


_3M, _6M, _1Y = Tenor(3), Tenor(6), Tenor(12)
_OIS = Conventions(
    rate="overnight", end_of_month=True, spot_lag=2, index_tenor=_3M, fixed_frequency=_1Y, floating_frequency=_1Y
)
_TERM = Conventions(end_of_month=True, spot_lag=2, fixed_day_count="30/360")
_EURIBOR = replace(_TERM, currency="EUR", calendar="TARGET", fixed_frequency=_1Y, ois_payment_lag=1)
_USD_LIBOR = replace(
    _TERM, currency="USD", calendar="US+UK", fixing_calendar="UK", fixed_frequency=_6M, ois_payment_lag=2
)

_INDEXES = {
    "SOFR": replace(_OIS, currency="USD", calendar="SOFR", payment_lag=2),
    "FED-FUNDS": replace(_OIS, currency="USD", calendar="US-FED", payment_lag=2),
    "ESTR": replace(_OIS, currency="EUR", calendar="TARGET", payment_lag=1),
    "SONIA": replace(_OIS, currency="GBP", calendar="UK", day_count="ACT/365F", spot_lag=0),
    "TONA": replace(_OIS, currency="JPY", calendar="JP", day_count="ACT/365F", payment_lag=2),
    "SARON": replace(_OIS, currency="CHF", calendar="CH", payment_lag=2),
    **{f"EURIBOR-{months}M": replace(_EURIBOR, index_tenor=Tenor(months)) for months in (1, 3, 6, 12)},
    **{f"USD-LIBOR-{months}M": replace(_USD_LIBOR, index_tenor=Tenor(months)) for months in (1, 3, 6, 12)},
}
PRESETS = {name: replace(conventions, name=name) for name, conventions in _INDEXES.items()}


def same_index(name: str, other: str) -> bool:
    """Whether two names are of one index. Letter case and punctuation do not count."""

    def squashed(text: str) -> str:
        text = re.sub(r"([0-9]{1,3})W$", lambda weeks: f"{7 * int(weeks[1])}D", text.replace("€", "E").upper())
        return "".join(filter(str.isalnum, text)).replace("1Y", "12M")

    return squashed(name) == squashed(other)
