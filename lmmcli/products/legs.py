"""A coupon on a notional: the flows of caps, and of the legs of swaps and notes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums
from lmmcli.products.closed_form_terms import CmsCoupons, CmsTerms
from lmmcli.products.payoff import BondPayoff, PathQuantity, PathView, SizedBonds
from lmmcli.products.product import CashFlows
from lmmcli.products.rates.coupons import Coupon, Fixed, Geared
from lmmcli.products.rates.indexes import FloatingRate, SwapRates
from lmmcli.products.rates.phases import Phased
from lmmcli.products.schedule import Schedule

MakeCoupon = Callable[[Schedule], Coupon | Fixed]

LONGEST_LAG = 15.5 / 365
"""The longest time from the end of a rate's period to its payment, at which its coupon is not simulated. The curves
leave out the convexity of a lag, as the swaps that they are built from do: about variance * lag of the rate."""


@dataclass(frozen=True, eq=False)
class Picked:
    """Some rows of a quantity."""

    source: PathQuantity
    rows: Ints | slice

    @property
    def times(self) -> Floats:
        return self.source.times[self.rows]

    def values(self, view: PathView) -> Floats:
        return self.source.values(view)[self.rows]


@dataclass(frozen=True, eq=False)
class Paid(BondPayoff):
    """Rates times the bonds that pay them."""

    rates: PathQuantity
    bonds: BondSums
    as_bonds: BondSums | None = None  # the same flows observed today, where they are worth that in any model

    @property
    def times(self) -> Floats:
        return self.bonds.times

    def values(self, view: PathView) -> Floats:
        return self.rates.values(view) * view(self.bonds)

    def in_bonds(self) -> SizedBonds:
        if self.as_bonds is None or _longest_lag(self.as_bonds) >= LONGEST_LAG:
            return SizedBonds((self.bonds,), self.rates)
        return SizedBonds((self.bonds,), self.rates, linear=(self.as_bonds,))


def _longest_lag(bonds: BondSums) -> float:
    terms = bonds.terms
    is_floating = terms.start < terms.end
    return float(np.abs(terms.pay - terms.end)[is_floating].max(initial=0.0))


def unpaid_rates(coupon: PathQuantity, schedule: Schedule) -> PathQuantity:
    paid = len(coupon.times) - len(schedule.live)
    if isinstance(coupon, Coupon) and coupon.needs_whole_past and len(coupon.times) < len(schedule.whole):
        raise Invalid(
            "this coupon depends on earlier ones but lacks its paid periods; build it on `schedule.past_too`",
            code="not-supported",
        )
    return Picked(coupon, slice(paid, None)) if paid else coupon


def coupon_flows(
    coupon: Coupon | Fixed, schedule: Schedule, notionals: Floats, name: str, late: bool = False
) -> CashFlows:
    """Each unpaid coupon, observed when its rate is known; or at its period's end if `late`, so after any exercise."""
    rates = unpaid_rates(coupon, schedule)
    periods = schedule.live
    times = np.maximum(rates.times, np.maximum(periods.end, 0.0) if late else 0.0)
    bonds = BondSums.single(times, periods.pay, notionals * periods.accrual, foreign=schedule.is_foreign)
    as_bonds = coupons_today(coupon, schedule, notionals * periods.accrual) if is_linear(coupon) else None
    if as_bonds is not None and as_bonds.foreign != schedule.is_foreign:  # a quanto
        as_bonds = None
    return CashFlows(schedule.labels(name), Paid(rates, bonds, as_bonds), periods.pay)


def plain_index(coupon: Coupon | Fixed) -> FloatingRate | None:
    """The index of a coupon that is gearing * index + spread, with no floor or cap."""
    if (
        isinstance(coupon, Geared)
        and coupon.floor is None
        and coupon.cap is None
        and isinstance(coupon.index, FloatingRate)
    ):
        return coupon.index
    return None


def is_linear(coupon: Coupon | Fixed) -> bool:
    """Whether it is a sum of bonds today, and so is worth the same in any model."""
    if isinstance(coupon, Phased):
        return all(map(is_linear, coupon.coupons))
    index = plain_index(coupon)
    return isinstance(coupon, Fixed) or (index is not None and index.is_linear)


def coupons_today(coupon: Coupon | Fixed, schedule: Schedule, sizes: Floats) -> BondSums:
    """sizes * rate as bonds today, a row for each unpaid period. Each rate is fixed, or on a `plain_index`."""
    if isinstance(coupon, Phased):
        parts = [
            (rows.start, coupons_today(part, replace(schedule, whole=schedule.live[rows]), sizes[rows]))
            for part, rows, _ in coupon.phases
        ]
        row_of_term = np.concatenate([first + bonds.row for first, bonds in parts])
        terms = reduce(add, (bonds.terms for _, bonds in parts))
        return BondSums(np.zeros(len(sizes)), row_of_term, terms, foreign=schedule.is_foreign)
    if isinstance(coupon, Fixed):
        pay = schedule.live.pay
        return BondSums.single(np.zeros(len(pay)), pay, sizes * coupon.rates[:, 0], foreign=schedule.is_foreign)
    index = plain_index(coupon)
    assert isinstance(coupon, Geared) and index is not None
    return index.today(sizes, coupon.spread[:, 0], np.ravel(coupon.gearing))


def _by_phase(flows: CashFlows) -> list[CashFlows]:
    """The flows of each coupon of a leg that has several, unless they are linear together."""
    paid = flows.worth
    if not isinstance(paid, Paid) or not isinstance(paid.rates, Phased) or paid.as_bonds is not None:
        return [flows]
    bonds = paid.bonds
    return [
        CashFlows(
            flows.labels[rows],
            Paid(coupon, BondSums.single(bonds.times[rows], bonds.terms.pay[rows], bonds.terms.amount[rows])),
            flows.payment_times[rows],
        )
        for coupon, rows, _ in paid.rates.phases
    ]


def cms_terms(flows: Sequence[CashFlows]) -> CmsTerms | None:
    """The closed form's terms, if each flow is linear or is a coupon on swap rates that swaptions replicate."""
    parts: list[BondSums | CmsCoupons] = []
    for part in (phase for each in flows for phase in _by_phase(each)):
        match part.worth:
            case Paid(as_bonds=BondSums() as bonds):
                parts.append(bonds)
            case Paid(rates=Fixed(rates=rates), bonds=bonds):
                parts.append(BondSums.single(0.0 * bonds.times, bonds.terms.pay, bonds.terms.amount * rates[:, 0]))
            case Paid(rates=Geared(index=SwapRates() as index) as coupon, bonds=bonds):
                if len(index.parts) > 1 and not (coupon.floor is None and coupon.cap is None):
                    return None
                parts.append(CmsCoupons(coupon, bonds))
            case _ if part.delivered is not None:
                parts.append(part.delivered)
            case _:
                return None
    return CmsTerms(parts)
