"""A note's figures at its market price."""

from lmmcli.errors import Invalid
from lmmcli.pipeline.deal_result import DealResult
from lmmcli.pipeline.rows import finite
from lmmcli.pricing.note_pricer import NotePricer
from lmmcli.pricing.solve import OasSearch
from lmmcli.products.product import Product
from lmmcli.results.prices import Facts


def add_oas(deal: DealResult, pricer: NotePricer) -> None:
    """A note keeps its price where no spread gives the market's."""
    quote = deal.product.bond_quote if deal.product else None
    if quote is None or quote.market_price is None or deal.at_spread is None:
        return
    try:
        deal.oas = OasSearch(quote, deal.at_spread, pricer).solve()
    except Invalid as error:
        deal.warnings.append(f"no OAS: {error}")


def bond_facts(deal: DealResult, product: Product, holders_value: float) -> Facts:
    """None of these changes sign with the position. `holders_value` is without any premium."""
    quote = product.bond_quote
    if quote is None:
        return Facts()
    facts = Facts(settlement_date=quote.date, clean_percent=finite(quote.percent(holders_value)))
    if quote.market_price is not None:
        facts["market_price"] = round(100 * quote.market_price, 12)
        facts["oas"] = deal.oas.spread if deal.oas else None
        facts["oas_std_error"] = deal.oas.std_error if deal.oas else None
        facts["yield_to_maturity"] = finite(quote.yields.to_maturity) if quote.yields else None
        facts["yield_to_worst"] = finite(quote.yields.to_worst) if quote.yields else None
        facts["worst_date"] = quote.yields.worst_date if quote.yields else None
    return facts
