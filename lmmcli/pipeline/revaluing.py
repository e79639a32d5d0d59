"""Trades valued in another market, on the same random numbers."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.errors import Message
from lmmcli.pipeline.deals import attempted
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.valuer import Valuer
from lmmcli.products.closed_form_terms import CollarTerms
from lmmcli.products.product import Product
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import check_finite
from lmmcli.trades.terms import AtTheMoney, Deal, Markets


class OtherMarket(NamedTuple):
    calibrated: PricingModel
    markets: Markets | None  # to lay deals out on again; None where only quotes and parameters differ


def struck(trade: Deal, product: Product) -> Deal:
    """The trade with its product's strikes, where it gave them from the money. An FX deal's `atm` is None."""
    strikes = {"strike": product.facts["strike"]} if "strike" in product.facts else {}
    if isinstance(collar := product.closed_form, CollarTerms):
        strikes = {"cap": float(collar.cap.strikes[0]), "floor": float(collar.floor.strikes[0])}
    open_keys = [key for key in strikes if isinstance(getattr(trade, key, 0.0), AtTheMoney | None)]
    return trade.replace(**{key: strikes[key] for key in open_keys})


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
