"""Trades valued in another market, on the same random numbers."""

from collections.abc import Sequence
from functools import partial

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.errors import Message
from lmmcli.pipeline.deals import attempted
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.valuer import Valuer
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import check_finite
from lmmcli.trades.terms import Deal, Markets


def revalued(
    valuer: Valuer, calibrated: PricingModel, markets: Markets, trades: Sequence[Deal]
) -> list[Estimate | Message]:
    """Each trade's value to its holder, on these markets and with its rule trained afresh; or why it has none."""
    valuer = valuer.moved(calibrated, valuer.settings).with_method(target_error=None, detail=False, boundary=False)

    def prepared(trade: Deal) -> SimulatedProduct:
        return valuer.prepare(trade.resolve(markets))

    def finite(price: Estimate) -> Estimate:
        check_finite(price)
        return price

    products = [attempted(partial(prepared, trade)) for trade in trades]
    valuations = iter(valuer.value_prepared([each for each in products if not isinstance(each, Message)]))
    return [
        each if isinstance(each, Message) else attempted(partial(finite, next(valuations).price)) for each in products
    ]
