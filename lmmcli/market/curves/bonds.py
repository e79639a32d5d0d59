"""The one thing that a simulation observes: a weighted sum of zero-coupon bonds, at a time.

A term is (amount, pay, start, end), worth amount * Pd(pay) * Pi(start) / Pi(end) today, with Pd the discount
curve and Pi the index's. A fixed flow has start = end = pay; a floating coupon is one term less a fixed flow.
Later, a term moves with the model's bond that matures at start + (pay - end). That is exact without a payment lag,
and with one it neglects only how the curve's slope moves over the lag's few days.

A term may carry a correction: a factor that depends on today's curves and is the same on every path. That is how
another index of the currency, a lookback or a compounded spread gets its exact value today.

Values observed at one time share a unit, which cancels in every rate and which only valuation converts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, assert_never

import numpy as np
from numpy.typing import NDArray

from lmmcli.arrays import Bools, Floats, Ints, Real
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import GRACE, Periods

Basis = Literal["discount", "index", "today"]
"""Which curve values a term; under "today" the amount is itself today's value."""

Correction = Callable[[Curves], float]


@dataclass(frozen=True, eq=False)
class BondTerms:
    """Terms to be summed. Arrays are [term], and all but the amounts are times."""

    amount: Floats
    pay: Floats
    start: Floats
    end: Floats
    corrections: NDArray[np.object_] | None = None  # a `Correction` or None for each term; None if no term has one

    def __getitem__(self, which: slice | Bools) -> "BondTerms":
        corrections = None if self.corrections is None else self.corrections[which]
        return BondTerms(self.amount[which], self.pay[which], self.start[which], self.end[which], corrections)

    def __add__(self, other: "BondTerms") -> "BondTerms":
        return _joined((self, other))

    def __mul__(self, factor: float) -> "BondTerms":
        return BondTerms(self.amount * factor, self.pay, self.start, self.end, self.corrections)

    def __sub__(self, other: "BondTerms") -> "BondTerms":
        return self + other * -1.0

    def corrected(self, corrections: Sequence[Correction | None]) -> "BondTerms":
        return replace(self, corrections=np.array(corrections, dtype=object))


def _joined(parts: Sequence[BondTerms]) -> BondTerms:
    corrections = None
    if any(part.corrections is not None for part in parts):
        each = [np.full(len(part.amount), None) if part.corrections is None else part.corrections for part in parts]
        corrections = np.concatenate(each)
    nothing = np.empty(0)
    return BondTerms(
        amount=np.concatenate([nothing, *(part.amount for part in parts)]),
        pay=np.concatenate([nothing, *(part.pay for part in parts)]),
        start=np.concatenate([nothing, *(part.start for part in parts)]),
        end=np.concatenate([nothing, *(part.end for part in parts)]),
        corrections=corrections,
    )


def fixed_flows(amounts: Real, pay: Real) -> BondTerms:
    sizes = np.array(amounts, dtype=float, ndmin=1)
    times = np.array(pay, dtype=float, ndmin=1)
    if len(sizes) == 1 and len(times) != 1:
        sizes = sizes.repeat(len(times))
    elif len(times) != len(sizes):
        times = np.full(len(sizes), times.item())
    return BondTerms(sizes, times, times, times)


def floating_flows(notionals: Real, periods: Periods) -> BondTerms:
    """The flows of an index over periods that have not fixed: notional * accrual * (growth - 1) / index accrual."""
    sizes = notionals * periods.accrual / periods.index_accrual
    return BondTerms(sizes, periods.pay, periods.start, periods.end) - fixed_flows(sizes, periods.pay)


@dataclass(frozen=True, eq=False)
class BondSums:
    """Several sums: sum r holds the terms whose `row` is r, and is observed at times[r]."""

    times: Floats  # [sum]
    row: Ints  # [term]
    terms: BondTerms
    basis: Basis = "discount"
    foreign: bool = False

    @staticmethod
    def sums(times: Floats, rows: Sequence[BondTerms]) -> "BondSums":
        row_of_term = np.repeat(np.arange(len(rows)), [len(row.amount) for row in rows])
        return BondSums(times, row_of_term, _joined(rows))

    @staticmethod
    def single(
        times: Floats, maturities: Real, amounts: Real = 1.0, basis: Basis = "discount", foreign: bool = False
    ) -> "BondSums":
        """One bond at each time."""
        terms = fixed_flows(np.full(len(times), amounts), maturities)
        return BondSums(times, np.arange(len(times)), terms, basis=basis, foreign=foreign)

    @cached_property
    def maturities(self) -> Floats:
        """The maturity of the model's bond that each term moves with.

        Holidays can put a payment a few days before its rate is known. It then moves with cash.
        """
        maturities = self.terms.start + (self.terms.pay - self.terms.end)
        overdue = self.times[self.row] - maturities
        if overdue.max(initial=0.0) <= SAME:
            return maturities
        return np.where((overdue > SAME) & (overdue < GRACE), self.times[self.row], maturities)

    @property
    def last_payments(self) -> Floats:
        """When each sum makes its last payment."""
        last = np.zeros(len(self.times))
        np.maximum.at(last, self.row, self.terms.pay)
        return last

    def term_values(self, curves: Curves) -> Floats:
        """What each term is worth now."""
        values = self._uncorrected_values(curves)
        corrections = self.terms.corrections
        if corrections is None:
            return values
        factors = {correction: correction(curves) if correction else 1.0 for correction in set(corrections)}
        return np.asarray(values * np.array([factors[correction] for correction in corrections]))

    def _uncorrected_values(self, curves: Curves) -> Floats:
        terms = self.terms
        match self.basis:
            case "today":
                return terms.amount
            case "index":
                return terms.amount * curves.index.discount(terms.pay)
            case "discount" if terms.start is terms.end:  # fixed flows alone
                return terms.amount * curves.discount.discount(terms.pay)
            case "discount":
                growth = curves.index.discount(terms.start) / curves.index.discount(terms.end)
                return terms.amount * curves.discount.discount(terms.pay) * growth
            case _:
                assert_never(self.basis)

    def today(self, curves: Curves) -> Floats:
        """What each sum is worth now."""
        return np.bincount(self.row, self.term_values(curves), len(self.times)).astype(float)
