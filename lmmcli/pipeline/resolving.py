"""Deals laid out on their markets. Each market file is read once, and fails the same way for all of its deals."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from lmmcli.errors import InputError
from lmmcli.files.books import Entry
from lmmcli.pipeline.worlds import Loaded
from lmmcli.pricing.claim import check_horizon, needs_two_currencies, observables_of
from lmmcli.products.base import Product

Name = str | os.PathLike[str]


def paths_of(names: Name | Sequence[Name]) -> list[Path]:
    return [Path(names)] if isinstance(names, str | os.PathLike) else [Path(name) for name in names]


def lay_out(entry: Entry, loaded: Loaded) -> Product:
    if entry.error:
        raise entry.error
    assert entry.deal is not None
    markets = loaded.markets
    with entry.located():
        product = entry.deal.build(markets)
        grids = [markets.domestic.grid]
        if markets.foreign and needs_two_currencies(product):
            grids.append(markets.foreign.grid)
        check_horizon(list(observables_of(product).observables), grids)
    return product


@dataclass
class MarketFiles:
    override: Path | None
    _read: dict[str, Loaded | InputError] = field(default_factory=dict)

    @property
    def loaded(self) -> list[Loaded]:
        return [each for each in self._read.values() if isinstance(each, Loaded)]

    def of(self, entry: Entry) -> Loaded:
        if entry.error:
            raise entry.error
        path = self.override or self._named_by(entry)
        real = os.path.realpath(path)
        if real not in self._read:
            try:
                self._read[real] = Loaded.read(path)
            except InputError as error:
                self._read[real] = error
        found = self._read[real]
        if isinstance(found, InputError):
            raise found.with_traceback(None)
        return found

    @staticmethod
    def _named_by(entry: Entry) -> Path:
        if entry.market and os.path.isfile(entry.market):
            return entry.market
        assert entry.source is not None
        message = "no market is named; give `market`, or --market"
        if entry.market:
            message = f"there is no market file {entry.market}; paths are relative to this file"
        raise InputError([entry.source.problem(message, entry.market_key)])
