"""A leg's own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from lmmcli.market.dates.conventions import BusinessDay, Roll, Stub
from lmmcli.market.dates.tenor import Tenor, When

AccrualDates = Literal["adjusted", "unadjusted"]
ResetAveraging = Literal["compound", "simple", "unweighted"]
ResetCompounding = Literal["compound", "flat", "spread_exclusive", "none"]
StubIndex = Sequence[str] | Mapping[str, Sequence[str]]
"""One index, or two to interpolate between: for every stub, or by its place, `front` or `back`."""


@dataclass(frozen=True)
class Leg:
    """How a leg departs from its market's conventions, which stand wherever a term is None. Lags are business days."""

    # Its periods.
    frequency: Tenor | None = None
    day_count: str | None = None
    stub: Stub = "short_front"
    roll: Roll | None = None
    first_regular: When | None = None
    last_regular: When | None = None
    dates: Sequence[When] | None = None  # every one, from the start to the end
    calendar: str | None = None
    business_day: BusinessDay | None = None
    first_business_day: BusinessDay | None = None
    last_business_day: BusinessDay | None = None
    accrual_dates: AccrualDates = "adjusted"
    span: tuple[float, float] | None = None  # its unadjusted first and last dates, once it has been placed on them

    # Its payments.
    payment_lag: int | None = None
    payment_calendar: str | None = None
    payment_business_day: BusinessDay | None = None

    # The rate that it is set from.
    index: str | None = None
    fixing_lag: int | None = None
    fixing_calendar: str | None = None
    fixings: Mapping[When, float] | None = None
    compounding: ResetCompounding | None = None  # of a term rate that resets more often than the leg pays
    reset_frequency: Tenor | None = None
    reset_calendar: str | None = None
    reset_business_day: BusinessDay | None = None
    stub_index: StubIndex | None = None

    averaging: ResetAveraging = "compound"
    calculation_frequency: Tenor | None = None  # of the parts of a period, each of which has a rate of several fixings
    lockout: int = 0

    # Of an overnight rate.
    lookback: int = 0
    observation_shift: bool = False
    spread_compounded: bool = False
    first_rate: float | None = None

    @property
    def is_average(self) -> bool:
        return self.averaging != "compound"

    @property
    def has_own_dates(self) -> bool:
        """Whether it says more of its unadjusted dates than a frequency and a stub rule do."""
        return any(term is not None for term in (self.roll, self.first_regular, self.last_regular, self.dates))

    @property
    def has_own_business_days(self) -> bool:
        rules = (self.business_day, self.first_business_day, self.last_business_day)
        return bool(self.calendar or any(rules) or self.accrual_dates == "unadjusted")

    @property
    def end_rules(self) -> tuple[tuple[float, BusinessDay], ...]:
        """The first and the last date, each with its rule, if it has one of its own."""
        ends = zip(self.span or (), (self.first_business_day, self.last_business_day), strict=False)
        return tuple((point, rule) for point, rule in ends if rule)

    @property
    def has_own_resets(self) -> bool:
        """Whether its reset dates are adjusted apart from its periods."""
        return bool(self.reset_calendar or self.reset_business_day)

    @property
    def has_own_fixing_days(self) -> bool:
        """Whether the index may run over other days than the leg's periods."""
        if self.has_own_business_days or self.has_own_resets:
            return True
        return bool(self.index or self.fixing_calendar or self.fixing_lag is not None)

    @property
    def term_rate_terms(self) -> list[str]:
        """The keys given that only a term rate's resets have."""
        keys = ("compounding", "reset_frequency", "reset_calendar", "reset_business_day", "stub_index")
        return [key for key in keys if getattr(self, key)]

    @property
    def overnight_terms(self) -> list[str]:
        """The keys by which it departs from plain daily compounding."""
        departs = {
            "lookback": self.lookback > 0,
            "observation_shift": self.observation_shift,
            "lockout": self.lockout > 0,
            "averaging": self.is_average,
            "spread_compounded": self.spread_compounded,
            "first_rate": self.first_rate is not None,
            "calculation_frequency": self.calculation_frequency is not None,
        }
        return [key for key, given in departs.items() if given]

    @property
    def calendar_terms(self) -> list[str]:
        """The keys given that mean nothing without dates."""
        terms = {
            "calendar": self.calendar,
            "payment_calendar": self.payment_calendar,
            "fixing_calendar": self.fixing_calendar,
            "business_day": self.business_day,
            "first_business_day": self.first_business_day,
            "last_business_day": self.last_business_day,
            "payment_business_day": self.payment_business_day,
            "reset_calendar": self.reset_calendar,
            "reset_business_day": self.reset_business_day,
            "roll": self.roll,
        }
        return [key for key, given in terms.items() if given] + self.overnight_terms
