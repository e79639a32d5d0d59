"""A coupon whose rate is a formula. All that the pricer asks of a coupon follows from the formula's terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, combinations

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.market.dates.clock import SAME, Clock
from lmmcli.products.formula.evaluation import Evaluation, Observations, Term
from lmmcli.products.formula.foresight import AsOf, SoFar, foresight, upcoming
from lmmcli.products.formula.options import Probe, held_options
from lmmcli.products.formula.tree import REMEMBERED, Observed
from lmmcli.products.payoff import PathQuantity, PathView, once, stacked, untaped
from lmmcli.products.rates.coupons import Coupon, Fixed, SetFrom
from lmmcli.products.rates.held_options import HeldOptions
from lmmcli.products.rates.indexes import Index, SwapRates, spread_of


@dataclass(frozen=True, eq=False)
class Past:
    """The coupons before a formula's first period. With none, `previous` starts at `initial` and `paid` at zero."""

    rates: PathQuantity | None
    accruals: Floats  # [earlier period, 1]
    initial: float

    @property
    def times(self) -> Floats:
        return np.empty(0) if self.rates is None else self.rates.times

    def values(self, view: PathView) -> Floats:
        return np.empty((0, 1)) if self.rates is None else self.rates.values(view)

    def opening(self, view: PathView) -> dict[str, Floats]:
        """`previous` and `paid` in the first period, each [1, path]."""
        if self.rates is None:
            return {"previous": np.full((1, 1), self.initial), "paid": np.zeros((1, 1))}
        rates = self.rates.values(view)
        return {"previous": rates[-1:], "paid": self.accruals.T @ rates}


@dataclass(frozen=True, eq=False)
class CouponRows:
    """Some periods of a coupon."""

    coupon: Coupon | Fixed
    start: int
    stop: int

    @property
    def times(self) -> Floats:
        is_random = isinstance(self.coupon, Coupon)
        return self.coupon.times[self.start : self.stop] * is_random

    def values(self, view: PathView) -> Floats:
        return self.coupon.values(view)[self.start : self.stop]

    def slopes(self, forwards: PathView) -> list[HeldOptions]:
        """Of these periods' rates, in each index that has one row for each."""
        slopes = []
        for held in self.coupon.options(forwards) if isinstance(self.coupon, Coupon) else []:
            kept = np.isfinite(held.strikes) & (held.periods >= self.start) & (held.periods < self.stop)
            if held.shape == "slope" and kept.sum() == self.stop - self.start:
                slopes.append(
                    replace(held, **{key: getattr(held, key)[kept] for key in ("fixings", "strikes", "amounts")})
                )
        return slopes


@dataclass(frozen=True, eq=False)
class FormulaRates(Coupon):
    """A formula's value in each period. That of a condition on another coupon's rates, which it `judges`, is 0 or 1."""

    root: Term
    observed: dict[Term, Observed]
    observations: Observations | None
    accruals: Floats  # [period, 1]
    past: Past
    is_earned_daily: bool
    has_foreign_rate: bool
    spreads: tuple[SwapRates, ...]  # of each two of its swap rates, for the checks
    judges: CouponRows | None = None

    @property
    def indexes(self) -> Sequence[Index]:
        return [term.value for term in self.observed]

    @property
    def remembers(self) -> bool:
        return self.root.remembers

    @property
    def builds_up(self) -> bool:
        return self.is_earned_daily

    @property
    def has_forwards(self) -> bool:
        earlier = self.past.rates
        return not self.has_foreign_rate and (not isinstance(earlier, Coupon) or earlier.has_forwards)

    @cached_property
    def times(self) -> Floats:
        times = self._over_indexes(np.fmax, lambda index: index.times, 0.0)
        if not self.remembers:
            return times
        if self.judges is not None:
            times = np.maximum(times, self.judges.times)
        return np.maximum.accumulate(np.maximum(times, self.past.times.max(initial=0.0)))

    def _over_indexes(self, join: np.ufunc, figure: Callable[[Index], Floats | Bools], start: float) -> Floats:
        """A figure of each fixing, joined over all that each period observes."""
        joined = np.full(len(self.accruals), start)
        for term in self.observed:
            join.at(joined, self._periods_of(term), figure(term.value))
        return joined

    def _periods_of(self, term: Term) -> Ints:
        return self.observations.period_of if self.observations and term.is_watched else np.arange(len(self.accruals))

    def fixings(self, clock: Clock) -> SetFrom:
        return SetFrom(
            first_days=self._over_indexes(np.fmin, lambda index: index.fixing_days(clock)[0], np.nan),
            last_days=self._over_indexes(np.fmax, lambda index: index.fixing_days(clock)[1], np.nan),
            has_fixed=self._over_indexes(np.fmin, lambda index: index.has_fixed, 1.0) > 0,
        )

    def index_rates(self, view: PathView) -> Floats:
        if len(self.observed) != 1 or next(iter(self.observed)).is_watched:
            return super().index_rates(view)
        return self.indexes[0].values(view)

    # Its values

    def values(self, view: PathView) -> Floats:
        return once(self._values, view)

    def _values(self, view: PathView) -> Floats:
        """NaN where a branch that is taken divides by zero."""
        rates, faults = self.run(view, {term: term.value.values(view) for term in self.observed})
        return rates + np.where(faults, np.nan, 0.0) if faults.any() else rates

    def run(self, view: PathView, observed: dict[Term, Floats]) -> tuple[Floats, Bools]:
        """The rates, given those that it observes; and where they divide by zero."""
        whole = Evaluation(view.indicator, self.observations, observed)
        if self.remembers and self.judges is None:
            return self._period_by_period(whole, self.past.opening(view))
        if self.judges is not None:
            whole.known |= self._remembered(self.judges.values(view), view)
        return whole.of(self.root), whole.faults.get(self.root, np.zeros((1, 1), dtype=bool))

    @cached_property
    def _memories(self) -> list[Term]:
        return [term for term in self.root.walk() if term.op in REMEMBERED]

    @cached_property
    def _forgetful(self) -> list[Term]:
        """The largest terms that do not look back, and so are worked out for all periods at once."""
        inside = (arg for term in self.root.walk() if term.remembers for arg in term.args)
        return [term for term in dict.fromkeys(inside) if not term.remembers]

    def _period_by_period(self, whole: Evaluation, state: dict[str, Floats]) -> tuple[Floats, Bools]:
        for term in self._forgetful:
            whole.known[term] = whole.of(term)
        sums_coupons = any(term.op == "paid" for term in self._memories)
        rates = []
        faults = {}
        for period, accrual in enumerate(self.accruals[:, 0].tolist()):
            one = whole.of_one(period, self._forgetful)
            for term in self._memories:
                one.known[term] = state[term.op]
            rates.append(rate := one.of(self.root))
            state["previous"] = rate
            if sums_coupons:
                state["paid"] = state["paid"] + accrual * rate
            if self.root in one.faults:
                faults[period] = one.faults[self.root]
        joined = stacked(rates)
        if not faults:
            return joined, np.zeros((1, 1), dtype=bool)
        sound = np.zeros((1, joined.shape[1]), dtype=bool)
        return joined, np.concatenate([sound | faults.get(period, False) for period in range(len(rates))])

    def _remembered(self, rates: Floats, view: PathView) -> dict[Term, Floats]:
        """`rate`, `previous` and `paid` in every period, once the rates are known."""
        if (is_missing := np.isnan(untaped(rates))).any():  # its own flow fails the deal, unless that has ended
            rates = np.where(is_missing, 0.0, rates)
        opening = self.past.opening(view)
        known = {}
        for term in self._memories:
            if term.op == "paid":
                coupons = (accrual * rates[row : row + 1] for row, accrual in enumerate(self.accruals[:-1, 0]))
                known[term] = stacked(list(accumulate(coupons, initial=opening["paid"])))  # quicker than np.cumsum
            else:
                known[term] = rates if term.op == "rate" else stacked([opening["previous"], rates[:-1]])
        return known

    def _own_rates(self, view: PathView) -> Floats:
        return self.values(view) if self.judges is None else self.judges.values(view)

    def _known(self, view: PathView) -> dict[Term, Floats]:
        """All that it observes and remembers, from which any of its terms follows."""
        observed = {term: term.value.values(view) for term in self.observed}
        return observed | self._remembered(self._own_rates(view), view) if self.remembers else observed

    # What a regression must see

    def memory(self, view: PathView) -> list[Floats]:
        return [self._state(name, view)[len(self.past.accruals) :] for name in self._states]

    @property
    def _states(self) -> list[str]:
        return sorted({term.op for term in self._memories} - {"rate"})

    def _state(self, name: str, view: PathView) -> Floats:
        """`previous` or `paid` after each of the leg's periods so far."""
        rates = stacked([self.past.values(view), self._own_rates(view)])
        return (
            rates if name == "previous" else np.cumsum(np.vstack([self.past.accruals, self.accruals]) * rates, axis=0)
        )

    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        """Each rate's next fixing, and the sum of the coupons so far. A rule sees the latest rate of any coupon."""
        regressors = foresight(self.root, self.observations, times)
        for index in {rate: term.value for term, rate in self.observed.items()}.values():
            regressors += index.regressors(upcoming(index, times).tolist(), times)
        if "paid" in self._states:
            known_at = np.maximum.accumulate(np.append(self.past.times, self.times))
            regressors.append(AsOf.latest(partial(self._state, "paid"), known_at, times))
        return regressors

    def built_up(self, times: Floats) -> list[PathQuantity]:
        watched = [term.value for term in self.observed if term.is_watched]
        if self.observations is None or not watched:
            return []
        seen_at = np.max([index.times for index in watched], axis=0)
        is_open = self.times > times[:, None] + SAME  # [date, period]
        is_running = is_open & (np.cumsum(is_open, axis=1) == 1)
        shares = (is_running @ self.observations.shares) * (seen_at < times[:, None] + SAME)
        averaged = [term.args[0] for term in self.root.walk() if term.op == "average"] if shares[1:].any() else []
        return [SoFar(partial(self._of_term, term), shares, times) for term in averaged]

    def _of_term(self, term: Term, view: PathView) -> Floats:
        return Evaluation(view.indicator, self.observations, self._known(view)).of(term)

    def options(self, forwards: PathView) -> list[HeldOptions]:
        probe = Probe(self.root, self.observations, self._known(forwards))
        return held_options(probe, self.accruals[:, 0], None if self.judges is None else self.judges.slopes(forwards))


def spreads_among(observed: dict[Term, Observed]) -> tuple[SwapRates, ...]:
    swap_rates = [term for term, rate in observed.items() if rate.kind == "cms"]
    return tuple(spread_of(a.value, b.value) for a, b in combinations(swap_rates, 2) if a.is_watched == b.is_watched)
