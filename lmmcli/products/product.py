"""What every product is: rows of cash flows, perhaps a right to change which of them are received, and a closed form.

Payoffs are plain NumPy on arrays of [row, path]. The same code prices, and, run on a tape, gives Greeks; so it must
build new arrays rather than write into them, and must take every jump through `view.indicator`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypedDict

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints, Real
from lmmcli.errors import Invalid, Message
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.curves.curve import Curve
from lmmcli.market.dates.clock import SAME, Clock
from lmmcli.products.closed_form_terms import ClosedForm, FutureTerms, LinearTerms
from lmmcli.products.exercise_record import Decision
from lmmcli.products.payoff import ForwardSwaps, Observation, PathQuantity, PathView, shared
from lmmcli.products.signs import Owner
from lmmcli.products.statement import LegStatement

CreditSpread = float | Curve
"""An issuer's spread over the discount curve: one rate, or a curve of the discounts that it adds."""


def survival(spread: CreditSpread, times: Real) -> Floats:
    """The further discount for an issuer's credit, exp(-spread * time)."""
    return spread.discount(times) if isinstance(spread, Curve) else np.asarray(np.exp(-spread * times))


@dataclass(frozen=True)
class Yields:
    """A note's yields, compounded as often as its coupon is paid."""

    to_maturity: float
    to_worst: float
    worst_date: str  # of the redemption that gives the latter


@dataclass(frozen=True, kw_only=True)
class BondQuote:
    """What turns a note's value today into its price on the settlement date. Amounts are to the holder."""

    date: str
    discount: float  # from then to today, with the credit spread
    credit_spread: float  # the flat spread that stands for the note's
    paid_before: float  # today's value of the flows up to then, which stay with the seller
    accrued_interest: float
    outstanding: float  # the notional, of which prices are a share
    years_left: float  # from then to the last payment
    market_price: float | None = None  # clean, as a share
    yields: Yields | None = None  # at that price, where the coupons are known or follow the index

    def clean_price(self, value: float) -> float:
        """The clean price as an amount: (value - paid before) / discount - accrued interest."""
        return (value - self.paid_before) / self.discount - self.accrued_interest

    def percent(self, value: float) -> float:
        """The clean price, in percent of the notional outstanding."""
        return 100 * self.clean_price(value) / self.outstanding


@dataclass(frozen=True, eq=False)
class CashFlows:
    """Rows of cash flows, each given as its worth when it is observed, and with the time at which it is paid.

    A row is never observed before a decision that it depends on, but it may be long before it is paid: the coupons of a
    linear deal are all observed today. An exercise into a swap is one row of many payments. Its payment time is the
    last of them, and the terms of its sum of bonds have each. Settled in cash, it is one amount, paid before those.
    """

    labels: Sequence[str]
    worth: PathQuantity
    payment_times: Floats  # [row]

    @staticmethod
    def of_bonds(labels: Sequence[str], bonds: BondSums) -> "CashFlows":
        return CashFlows(labels, Observation(bonds), bonds.last_payments)

    @property
    def delivered(self) -> BondSums | None:
        """The bonds that the rows are, or become on exercise. None where each row is one amount of cash."""
        if isinstance(self.worth, Observation) and isinstance(self.worth.observable, BondSums):
            bonds = self.worth.observable
            return bonds if np.all(bonds.last_payments <= self.payment_times + SAME) else None
        return None


@dataclass(frozen=True, eq=False)
class ExerciseRight:
    """The right to stop once. Outcome j is to stop at exercise date j, and the last outcome is never to stop."""

    times: Floats  # [date] when each decision falls
    labels: Sequence[str]
    effective: Floats  # [date] when each exercise takes effect
    lives: Floats  # [outcome] how long the deal lasts
    owner: Owner
    flows_received: Floats  # [outcome, row] one where the outcome brings the product's row, else zero
    swaps: ForwardSwaps  # the market's swap over what is left at each date
    regressors: Sequence[PathQuantity]  # all that an exercise rule needs to see of the deal, each with a row by date
    # Where the underlying is linear: what stopping at this date, and at the next, gains the owner over never stopping.
    gains: tuple[BondSums, BondSums] | None = None
    # Where the deal may end by itself: zero at each date by which it has, and each path's time of ending.
    is_open: PathQuantity | None = None
    ends_at: Callable[[PathView], Floats] | None = None

    def life(self, stops: Ints, view: PathView) -> Floats:
        """[path]: how long the deal lasts with these outcomes."""
        return self.lives[stops] if self.ends_at is None else np.minimum(self.lives[stops], self.ends_at(view))

    def outcomes(self, flows: Floats) -> Floats:
        """The sum of the flows, [row, path], that each outcome brings, as [outcome, path]."""
        if self._brings_one_row_a_date:
            return np.concatenate([flows, np.zeros_like(flows[:1])])
        return self.flows_received @ flows

    @cached_property
    def _brings_one_row_a_date(self) -> bool:
        """Whether each exercise brings one row, and lapsing brings none, as with a swaption."""
        return np.array_equal(self.flows_received, np.eye(len(self.times) + 1, len(self.times)))


class ShownTerms(TypedDict, total=False):
    """Resolved terms that the output shows. Amounts are to the holder."""

    strike: float
    accrued_interest: float


@dataclass(frozen=True, eq=False)
class Product:
    """A deal laid out on a market's dates. It holds no number that depends on a model or on a path."""

    flows: Sequence[CashFlows]
    exercise_right: ExerciseRight | None = None
    closed_form: ClosedForm | None = None
    facts: ShownTerms = field(default_factory=ShownTerms)
    legs: Sequence[LegStatement] = ()  # its coupons, or those of the swap that it is an option on
    warnings: Sequence[Message] = ()  # of terms that are unlikely to say what was meant
    premium: BondSums | None = None  # its last rows, which the closed form leaves out
    bond_quote: BondQuote | None = None  # of a note with a settlement lag or a market price
    credit_spread: CreditSpread = 0.0  # of a note: each flow but the premium has its `survival` in its size
    decisions: Sequence[Decision] = ()  # of its right, past ones too

    @cached_property
    def times(self) -> Floats:
        """When each row is observed."""
        return np.concatenate([np.empty(0), *(part.worth.times for part in self.flows)])

    @cached_property
    def payment_times(self) -> Floats:
        return np.concatenate([np.empty(0), *(part.payment_times for part in self.flows)])

    @property
    def labels(self) -> list[str]:
        return [label for part in self.flows for label in part.labels]

    def unpaid_at(self, time: float) -> Bools:
        """Which rows are left of the deal at a time. A flow due then counts as paid."""
        return self.payment_times > time + SAME

    def values(self, view: PathView) -> Floats:
        """Each row's worth when it is observed, as [row, path]."""
        view = shared(view)
        parts = [part.worth.values(view) for part in self.flows]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def clean_price(self, price: float) -> float | None:
        """The price less accrued interest, for a deal that has any to show."""
        if "accrued_interest" not in self.facts:
            return None
        if self.bond_quote is not None:
            return self.bond_quote.clean_price(price)
        return price - self.facts["accrued_interest"]


def collateralized_cash(option: Product) -> Product:
    """An option to enter a swap, that pays the swap's worth as it would start. The price is the same."""
    flows = []
    for part in option.flows:
        if (swaps := part.delivered) is None:
            flows.append(part)
            continue
        starts = swaps.last_payments
        np.minimum.at(starts, swaps.row, swaps.terms.pay)  # the fee falls then, even if it is zero
        flows.append(replace(part, payment_times=starts))
    return replace(option, flows=flows)


def expired() -> Product:
    """A deal with nothing left to pay or decide."""
    nothing = BondSums.sums(np.empty(0), [])
    return Product([CashFlows.of_bonds([], nothing)], closed_form=LinearTerms([nothing]))


def with_premium(
    product: Product, clock: Clock, days: Sequence[float], amounts: Sequence[float], paid_through: float = 0.0
) -> Product:
    """The product with its unpaid premiums as its last rows. A premium that is due today counts as paid."""
    if isinstance(product.closed_form, FutureTerms) and product.closed_form.quoted:
        raise Invalid("a future's quote is not money; give `traded_price` and `point_value` too, or leave this out")
    pay = clock.times(days)
    due = np.flatnonzero(pay > paid_through)
    if not len(due):
        return product
    bonds = BondSums.single(np.zeros(len(due)), pay[due], -np.array(amounts)[due])
    flows = CashFlows.of_bonds([f"premium {clock.label(days[row])}" for row in due.tolist()], bonds)
    right = product.exercise_right
    if right is not None:
        always = np.ones((len(right.flows_received), len(due)))
        right = replace(right, flows_received=np.hstack([right.flows_received, always]))
    return replace(product, flows=[*product.flows, flows], exercise_right=right, premium=bonds)
