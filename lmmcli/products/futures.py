"""Futures on the index."""

from dataclasses import dataclass

from lmmcli.arrays import Floats
from lmmcli.market.observables import DiscountedUnit
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.payoff import PathView
from lmmcli.products.product import CashFlows, Product, expired
from lmmcli.products.rates.floating import floating_rate
from lmmcli.products.schedule import Schedule


@dataclass(frozen=True)
class FuturesPosition:
    point_value: float  # money for each point of price
    traded_price: float


@dataclass(frozen=True, eq=False)
class Margined:
    """A payoff that is settled daily. Rolled up in the bank account, it is worth its mean in the spot measure."""

    terms: FutureTerms
    unit: DiscountedUnit

    @property
    def times(self) -> Floats:
        return self.unit.times

    def values(self, view: PathView) -> Floats:
        return (self.terms.base + self.terms.slope * self.terms.index.values(view)) / view(self.unit)


def point_value_of(schedule: Schedule, notional: float) -> float:
    schedule.check_accrues()
    return notional * float(schedule.whole.accrual[0]) / 100


def future(schedule: Schedule, position: FuturesPosition | None) -> Product:
    """The quote, 100 less the rate in percent; or, for a position, the margin still to come."""
    period = schedule.whole
    if period.fixing[0] < schedule.market.paid_through:
        return expired()
    index = floating_rate(schedule.past_too)
    base = 100.0
    slope = -100.0
    if position is not None:
        base = position.point_value * (base - position.traded_price)
        slope = position.point_value * slope
    terms = FutureTerms(periods=period, index=index, base=base, slope=slope, quoted=position is None)
    label = f"future {schedule.clock.label(period.start_date[0])}"
    margin = Margined(terms, DiscountedUnit(index.times))
    return Product([CashFlows([label], margin, index.times)], closed_form=terms)
