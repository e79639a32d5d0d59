"""What a closed form needs to know of a product."""

from collections.abc import Sequence
from dataclasses import dataclass

from lmmcli.arrays import Floats
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.schedule import Periods
from lmmcli.products.payoff import ForwardSwaps, PathQuantity
from lmmcli.products.rates.coupons import Geared
from lmmcli.products.signs import CallPut, Owner, Side


@dataclass(frozen=True, eq=False)
class LinearTerms:
    """A deal that is a sum of bonds today."""

    bonds: Sequence[BondSums]


@dataclass(frozen=True, eq=False)
class CapletTerms:
    """Caplets or floorlets on an index, or digitals where there is a payout. Arrays are [period]."""

    index: PathQuantity
    periods: Periods
    known: Floats  # 1 where the rate has fixed
    sizes: Floats  # the notionals
    strikes: Floats
    sign: CallPut
    payouts: Floats | None = None


@dataclass(frozen=True, eq=False)
class CollarTerms:
    """Caplets less floorlets."""

    cap: CapletTerms
    floor: CapletTerms


@dataclass(frozen=True, eq=False)
class CmsCoupons:
    """A leg of coupons on a swap rate, perhaps with a floor and a cap; or on a spread of two, with neither."""

    coupon: Geared
    bonds: BondSums  # what each period pays for a rate of one


@dataclass(frozen=True, eq=False)
class CmsTerms:
    """A deal whose flows, in order, are each sums of bonds today or coupons on swap rates."""

    parts: Sequence[BondSums | CmsCoupons]


@dataclass(frozen=True, eq=False)
class SwaptionTerms:
    """A linear underlying, and options of which the owner may use the dearest."""

    swaps: ForwardSwaps
    gains: BondSums  # what each exercise gains its owner
    tenors: Floats  # [option] the length of each swap, in years
    sign: Side  # the side of the swap that an exercise puts the owner on
    owner: Owner = Owner.HOLDER
    underlying: Sequence[BondSums] = ()
    cash_annuity: PathQuantity | None = None  # takes the annuity's place under cash settlement
    is_straddle: bool = False  # of a European: the option on the other side is held too

    @property
    def signs(self) -> tuple[Side, ...]:
        """The side of each option that is held on one swap."""
        return (self.sign, self.sign.opposite) if self.is_straddle else (self.sign,)


@dataclass(frozen=True, eq=False)
class StrangleTerms:
    """A straddle with an exercise fee, which sets the strikes of its two options apart."""

    payer: SwaptionTerms
    receiver: SwaptionTerms


@dataclass(frozen=True, eq=False)
class FutureTerms:
    """A future, whose price is base + slope * futures rate."""

    periods: Periods
    index: PathQuantity
    base: float
    slope: float
    quoted: bool  # the price is the exchange's quote, not money

    def rate(self, price: float) -> float:
        """The futures rate that a price stands for."""
        return (price - self.base) / self.slope

    def rate_error(self, price_error: float) -> float:
        """The standard error of that rate."""
        return abs(price_error / self.slope)


@dataclass(frozen=True, eq=False)
class FxOptionTerms:
    """An option on `notional` units of the foreign currency, at `strike` domestic units for each."""

    expiry: float
    delivery: float
    strike: float
    notional: float
    sign: CallPut


ClosedForm = (
    LinearTerms | CapletTerms | CollarTerms | CmsTerms | SwaptionTerms | StrangleTerms | FutureTerms | FxOptionTerms
)
