"""A credit file's terms: who may default, how likely that is, and the collateral. Credit is independent of rates."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.counterparty.dates import DateTerms, MarginPeriod
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.clock import SAME, Clock, DatedClock, Stamp
from lmmcli.market.dates.tenor import Tenor

HIGHEST_HAZARD = 50.0

PREMIUMS_A_YEAR = 4

QUARTERLY = Tenor(months=3)

FIVE_YEARS = Tenor(months=60)


@dataclass(frozen=True, kw_only=True)
class Collateral:
    """A netting set's terms of collateral. An amount is positive where we hold it, and negative where we posted it."""

    threshold: float = 0.0  # what the counterparty may owe before it posts
    own_threshold: float = 0.0
    minimum_transfer: float = 0.0
    margin_period: MarginPeriod = 0
    balance: float = 0.0  # today, before any call
    independent_amount: float = 0.0  # throughout, besides the balance

    def covered(self, values: Floats) -> Floats:
        """The part of the values that is beyond a threshold."""
        return np.asarray(values - np.clip(values, -self.own_threshold, self.threshold))

    def balances(self, values: Floats) -> Floats:
        """What we hold after each date's call, as [date, path], without the independent amount.

        The target is what the collateral covers. It is called if it is the minimum transfer away.
        """
        targets = self.covered(values)
        if not self.minimum_transfer:
            return targets
        held = np.full(values.shape[1], self.balance)
        for target in targets:
            np.copyto(target, held, where=np.abs(target - held) < self.minimum_transfer)
            held = target
        return targets


@dataclass(frozen=True, eq=False)
class DefaultCurve:
    """A hazard rate that is flat up to each pillar, and beyond the last; and the share of a claim that is lost."""

    pillars: Floats
    hazard_rates: Floats  # [pillar]
    loss_given_default: float

    def survival(self, times: Floats) -> Floats:
        """S(t) = exp(-integral of the hazard rate up to t)."""
        starts = np.append(0.0, self.pillars[:-1])
        lengths = np.append(np.diff(starts), np.inf)
        return np.asarray(np.exp(-np.clip(times[:, None] - starts, 0.0, lengths) @ self.hazard_rates))

    def losses(self, times: Floats) -> Floats:
        """The expected loss on a unit of exposure at each time, (1 - R) (S(t[i-1]) - S(t[i])). The first has none."""
        return np.append(0.0, -self.loss_given_default * np.diff(self.survival(times)))


@dataclass(frozen=True)
class Party:
    """A name's credit, as its file gives it: hazard rates, or else CDS spreads."""

    recovery: float
    quotes: float | Mapping[Stamp, float]
    is_cds: bool

    def default_curve(self, clock: Clock, discount: Callable[[Floats], Floats]) -> DefaultCurve:
        loss = 1 - self.recovery
        with at_key("cds_spreads" if self.is_cds else "hazard_rate"):
            pillars, stamps, quotes = self._by_pillar(clock)
            if not self.is_cds:
                return DefaultCurve(pillars, quotes, loss)
            year, accrual = _calendar_year(clock)
            hazard_rates: list[float] = []
            for count, (stamp, spread) in enumerate(zip(stamps, quotes, strict=True), 1):
                with at_key(*stamp):
                    swap = _CreditSwap(pillars[:count], spread * accrual / year, year, loss, discount)
                    hazard_rates.append(swap.next_hazard_rate(hazard_rates))
        return DefaultCurve(pillars, np.array(hazard_rates), loss)

    def _by_pillar(self, clock: Clock) -> tuple[Floats, list[tuple[str, ...]], Floats]:
        """Times, keys and quotes, in order of time. One spread alone is that of five years."""
        if not isinstance(self.quotes, Mapping):
            return np.array([clock.time(clock.expiry(FIVE_YEARS))]), [()], np.array([self.quotes])
        by_time: dict[float, Stamp] = {}
        for stamp in self.quotes:
            with at_key(stamp.text):
                when = stamp.when
                time = clock.time(clock.expiry(when)) if isinstance(when, Tenor) else clock.pillar_time(when)
                if time < SAME:
                    raise Invalid("this is not after today; give the end of the span that the quote covers")
                if time in by_time:
                    raise Invalid(f"this is the same day as {by_time[time]}; keep one")
            by_time[time] = stamp
        times = sorted(by_time)
        stamps = [by_time[time] for time in times]
        return np.array(times), [(stamp.text,) for stamp in stamps], np.array([self.quotes[stamp] for stamp in stamps])


def _calendar_year(clock: Clock) -> tuple[float, float]:
    """The time that a mean year takes on the market's clock, and what a premium accrues over it."""
    if not isinstance(clock, DatedClock):
        return 1.0, 1.0
    days_in_four_years = 1461
    return clock.time(clock.today + days_in_four_years) / 4, days_in_four_years / 4 / 360


@dataclass(frozen=True, eq=False)
class _CreditSwap:
    """A CDS to the last of `pillars`. Premiums are quarterly, and a default falls in the middle of its quarter."""

    pillars: Floats
    spread: float  # for each unit of time
    year: float  # the time that a calendar year takes
    loss: float
    discount: Callable[[Floats], Floats]

    def value(self, hazard_rates: Sequence[float]) -> float:
        """The protection, less the premiums and what has accrued of them at a default."""
        maturity = float(self.pillars[-1])
        periods = max(math.ceil(PREMIUMS_A_YEAR * maturity / self.year - 0.1), 1)
        times = np.linspace(0.0, maturity, periods + 1)
        accrual = maturity / periods
        survival = DefaultCurve(self.pillars, np.array(hazard_rates), self.loss).survival(times)
        paid_on_default = -np.diff(survival) @ self.discount(times[1:] - accrual / 2)
        annuity = accrual * (survival[1:] @ self.discount(times[1:]) + paid_on_default / 2)
        return float(self.loss * paid_on_default - self.spread * annuity)

    def next_hazard_rate(self, earlier: Sequence[float]) -> float:
        """The hazard rate that, after the earlier ones, makes the swap worth nothing."""
        from scipy.optimize import brentq

        without_defaults = self.value([*earlier, 0.0])
        if without_defaults > 1e-12:
            raise Invalid("this is so far below the spread before it that the hazard rate is negative; check both")
        if without_defaults >= 0:
            return 0.0
        if self.value([*earlier, HIGHEST_HAZARD]) < 0:
            raise Invalid("no hazard rate gives a spread so high; check its unit, and the recovery")
        return float(brentq(lambda rate: self.value([*earlier, rate]), 0.0, HIGHEST_HAZARD, xtol=1e-14))


@dataclass(frozen=True)
class Agreement:
    """The terms of one netting set."""

    counterparty: str | None = None
    collateral: Collateral | None = None


@dataclass(frozen=True, kw_only=True)
class CreditTerms:
    """A credit file. Its defaults give profiles alone."""

    dates: DateTerms = ()
    quantile: float = 0.95
    own: Party | None = None
    counterparties: Mapping[str, Party] = field(default_factory=dict)
    netting_sets: Mapping[str, Agreement] = field(default_factory=dict)
