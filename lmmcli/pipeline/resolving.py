"""Deals laid out on their markets. Each market file is read once, and fails the same way for all of its deals."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from lmmcli.errors import InputError, Message
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.inputs import is_there
from lmmcli.files.markets import TwoCurrencies
from lmmcli.files.readers.text import FileOrData
from lmmcli.files.replacements import Replacements
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pricing.simulated_paths import check_horizon, needs_two_currencies, observables_of
from lmmcli.products.product import Product

_EXPIRED = Message(
    "expired-deal",
    "it has expired, with nothing left to pay or decide, so it is worth zero; check its dates, or remove it",
)


def lay_out(entry: BookEntry, source: MarketSource, resolved: Product | None = None) -> Product:
    """The deal's product on this market, which a worker may have `resolved`. What is raised fails this deal alone."""
    if entry.error:
        raise entry.error
    assert entry.deal is not None
    markets = source.markets
    entry.check_currency(markets)
    with entry.located():
        product = resolved or entry.deal.resolve(markets)
        grids = [markets.domestic.grid]
        if markets.foreign and needs_two_currencies(product):
            grids.append(markets.foreign.grid)
        horizon = check_horizon(list(observables_of(product).observables), grids)
    if (
        len(grids) > 1
        and isinstance(source.inputs, TwoCurrencies)
        and (doubt := source.inputs.fx.doubt_over_basis(horizon))
    ):
        product = replace(product, warnings=(*product.warnings, doubt))
    is_booked = entry.deal.exercised is not None or entry.deal.lapsed is not None
    if not len(product.times) and not is_booked:
        return replace(product, warnings=(*product.warnings, _EXPIRED))
    return product


@dataclass
class MarketFiles:
    """The markets of a run's deals."""

    override: FileOrData | None  # one market in place of all those that the deals name
    replaced: Replacements = field(default_factory=dict)  # keys of every market
    _read: dict[str | int, MarketSource | InputError] = field(default_factory=dict)  # by real path, or by data's id
    _by_digests: dict[tuple[str, ...], MarketSource] = field(default_factory=dict)  # of those that came as data

    @property
    def sources(self) -> list[MarketSource]:
        """The markets that could be read."""
        return [source for source in dict.fromkeys(self._read.values()) if isinstance(source, MarketSource)]

    def of(self, entry: BookEntry) -> MarketSource:
        if entry.error:
            raise entry.error
        return self.at(self.override or _market_named_by(entry))

    def at(self, path: FileOrData) -> MarketSource:
        """Equal mappings are one market, which is calibrated once and whose deals can net."""
        identity = os.path.realpath(path) if isinstance(path, Path) else id(path.value)
        if identity not in self._read:
            try:
                read = MarketSource.read(path, self.replaced)
                if not isinstance(path, Path):
                    read = self._by_digests.setdefault(tuple(read.files.values()), read)
                self._read[identity] = read
            except InputError as error:
                self._read[identity] = error
        source = self._read[identity]
        if isinstance(source, InputError):
            raise source.with_traceback(None)
        return source


def _market_named_by(entry: BookEntry) -> FileOrData:
    assert entry.source is not None
    if not entry.market:
        remedy = "give `market`, or --market" if isinstance(entry.file, Path) else "give `market`"
        raise entry.source.error(f"no market is named; {remedy}", *entry.market_key, code="missing-key")
    if not is_there(entry.market):
        raise entry.source.missing(f"market file {entry.market}", *entry.market_key)
    return entry.market
