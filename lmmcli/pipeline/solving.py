"""Deals that have `solve`, turned into the deals that they ask for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from lmmcli.errors import Invalid, Message, at_key
from lmmcli.files.book_entries import BookEntry
from lmmcli.pipeline.batch import BatchDeal, PricingBatch
from lmmcli.pipeline.costs import pricing_cost
from lmmcli.pipeline.deals import attempted
from lmmcli.pipeline.planning import BatchPlanner
from lmmcli.pipeline.revaluing import struck
from lmmcli.pipeline.sharing import Cost, by_groups
from lmmcli.pricing.deal_figures import premium_values
from lmmcli.pricing.simulated_paths import needs_two_currencies
from lmmcli.pricing.solve import Measured, NoSlope, OutOfRange, Range, solve
from lmmcli.pricing.valuer import Valuer
from lmmcli.products.product import Product
from lmmcli.results.risk import Solved
from lmmcli.trades.notes import AnyNote
from lmmcli.trades.solving import Number, Share, first_value, with_value
from lmmcli.trades.terms import Deal, Markets

PRICES_IN_A_SEARCH = 4

ROUNDS_WITH_OWN_FIT = 3

_OPTIONS = ("swaption", "cap", "floor", "option")
"""The last words of the types that are never worth less than zero."""


class Solution(NamedTuple):
    trade: Deal  # with the value found, and no `solve`
    solved: Solved


def solved_entries(entries: Sequence[BookEntry], planner: BatchPlanner) -> list[BookEntry]:
    """The entries, with each deal that has `solve` replaced by its answer, or by why there is none.

    A model that is fitted to one deal's co-terminals follows its strike, so that deal is solved again in the new fit.
    """
    entries = list(entries)
    waiting = {place: entry for place, entry in enumerate(entries) if entry.deal and entry.deal.solve}
    for _ in range(ROUNDS_WITH_OWN_FIT):
        trials = planner.afresh()
        deals = {place: trials.admit(entry, place) for place, entry in waiting.items()}
        waiting = {}
        for batch in trials.take_batches():
            for member, found in zip(batch.deals, _solutions(batch), strict=True):
                entry = deals[member.place].entry
                if isinstance(found, Message):
                    assert entry.source is not None
                    error = entry.source.error(found.message, "deals", entry.place, "solve", code=found.code)
                    entries[member.place] = replace(entry, error=error)
                    continue
                entries[member.place] = replace(entry, deal=found.trade, solved=found.solved)
                if batch.valuer.calibrated.domestic.spec.deal is not None:
                    waiting[member.place] = replace(entry, deal=found.trade.replace(solve=member.trade.solve))
    return entries


def _solutions(batch: PricingBatch) -> list[Solution | Message]:
    valuer = batch.valuer
    costs = [Cost(PRICES_IN_A_SEARCH * sum(pricing_cost(deal.simulated, valuer))) for deal in batch.deals]
    return by_groups(valuer.runner, "Solving", partial(_each, valuer, batch.markets), batch.deals, costs)


def _each(valuer: Valuer, markets: Markets, deals: Sequence[BatchDeal]) -> list[Solution | Message]:
    return [attempted(partial(_solution, valuer, markets, deal)) for deal in deals]


def _solution(valuer: Valuer, markets: Markets, deal: BatchDeal) -> Solution:
    block = deal.trade.solve
    assert block is not None
    first_product = deal.simulated.product
    check_solve(deal.trade, first_product)
    trade = struck(deal.trade.replace(solve=None), first_product)
    searched = _range(first_value(trade, block.parts), trade, first_product)

    def target(product: Product) -> float:
        """To the holder, whose price is ours times the position."""
        price = Share(1.0) if block.price is None and isinstance(trade, AnyNote) else block.price or 0.0
        if not isinstance(price, Share):
            return deal.position * price
        return price.share * _notional(product, trade) * (1.0 if isinstance(trade, AnyNote) else deal.position)

    def excess(product: Product, today: Measured) -> Measured:
        if not isinstance(trade, AnyNote):
            return Measured(today.value - target(product), today.std_error)
        clean = product.clean_price(today.value - float(premium_values(product, valuer.calibrated).sum()))
        if clean is None:
            raise Invalid("the note has no clean price left to solve for; remove `solve`")
        discount = product.bond_quote.discount if product.bond_quote else 1.0
        return Measured(clean - target(product), today.std_error / discount)

    def product_at(value: float) -> Product:
        return with_value(trade, block.parts, value).resolve(markets)

    try:
        found = solve(product_at, excess, valuer, searched)
    except OutOfRange as error:
        least, most = sorted(deal.position * (target(first_product) + each) for each in error.excesses)
        raise Invalid(
            f"no `{block.key}` from {error.values[0]:.6g} to {error.values[1]:.6g} gives the price "
            f"{deal.position * target(first_product) + 0.0:,.8g}; prices from {least:,.8g} to {most:,.8g} were reached",
            code="no-solution",
        ) from None
    except NoSlope:
        message = f"the price does not move with `{block.key}` where it meets the target, so that is not determined"
        raise Invalid(message, code="no-solution") from None
    solved = Solved(key=block.key, value=found.value, std_error=found.std_error)
    return Solution(with_value(trade, block.parts, found.value), solved)


def check_solve(trade: Deal, product: Product) -> None:
    """Refuse a `solve` block that no search could answer."""
    block = trade.solve
    if block is None:
        return
    with at_key("solve", "for"):
        first_value(struck(trade, product), block.parts)
    with at_key("solve", "price"):
        if isinstance(block.price, Share):
            _notional(product, trade)
        is_option = getattr(trade, "type", "").rpartition("_")[2] in _OPTIONS
        if block.price is None and trade.premium is None and is_option:
            raise Invalid("an option is never worth zero; give the price to solve for", code="missing-key")


def _notional(product: Product, trade: Deal) -> float:
    """What is outstanding now."""
    if product.bond_quote:
        return product.bond_quote.outstanding
    if isinstance(trade, AnyNote) or not needs_two_currencies(product):
        if size := next((abs(float(leg.notionals[0])) for leg in product.legs if len(leg.notionals)), 0.0):
            return size
        if isinstance(notional := getattr(trade, "notional", None), float):
            return notional
    raise Invalid("this deal has no one notional in the price's currency; give the price as an amount")


def _range(first: Number, trade: Deal, product: Product) -> Range:
    """An amount steps by 10 bp of the notional and may be any size. A rate steps by 10 bp, a larger number by 1%."""
    start = first.value
    if first.is_amount:
        notional = attempted(partial(_notional, product, trade))
        step = 1e-3 * max(abs(start), 1000.0 if isinstance(notional, Message) else notional)
        return Range(start, step, lowest=-1e15, highest=1e15)
    step = max(1e-3, abs(start) / 100)
    return Range(start, step, lowest=start - 2000 * step, highest=start + 2000 * step)
