"""Deals laid out on their markets. Each market file is read once, and fails the same way for all of its deals."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from lmmcli.errors import InputError
from lmmcli.files.book_entries import BookEntry
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pricing.simulated_paths import check_horizon, needs_two_currencies, observables_of
from lmmcli.products.product import Product

_EXPIRED = "it has expired, with nothing left to pay or decide, so it is worth zero; check its dates, or remove it"


def lay_out(entry: BookEntry, source: MarketSource) -> Product:
    """Raises what fails this deal alone."""
    if entry.error:
        raise entry.error
    assert entry.deal is not None
    markets = source.markets
    entry.check_currency(markets)
    with entry.located():
        product = entry.deal.build(markets)
        grids = [markets.domestic.grid]
        if markets.foreign and needs_two_currencies(product):
            grids.append(markets.foreign.grid)
        check_horizon(list(observables_of(product).observables), grids)
    if not len(product.times):
        return replace(product, warnings=(*product.warnings, _EXPIRED))
    return product


@dataclass
class MarketFiles:
    """The markets of a run's deals."""

    override: Path | None  # one market in place of all those that the deals name
    _by_real_path: dict[str, MarketSource | InputError] = field(default_factory=dict)

    @property
    def sources(self) -> list[MarketSource]:
        """Those that could be read."""
        return [source for source in self._by_real_path.values() if isinstance(source, MarketSource)]

    def of(self, entry: BookEntry) -> MarketSource:
        if entry.error:
            raise entry.error
        return self.at(self.override or _market_named_by(entry))

    def at(self, path: Path) -> MarketSource:
        real_path = os.path.realpath(path)
        if real_path not in self._by_real_path:
            try:
                self._by_real_path[real_path] = MarketSource.read(path)
            except InputError as error:
                self._by_real_path[real_path] = error
        source = self._by_real_path[real_path]
        if isinstance(source, InputError):
            raise source.with_traceback(None)
        return source


def _market_named_by(entry: BookEntry) -> Path:
    if entry.market and os.path.isfile(entry.market):
        return entry.market
    assert entry.source is not None
    if entry.market:
        message = f"there is no market file {entry.market}; paths are relative to this file"
    else:
        message = "no market is named; give `market`, or --market"
    raise entry.source.error(message, *entry.market_key)
