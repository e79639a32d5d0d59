"""A scenario file, with the markets that it names."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any, Literal, NamedTuple

from lmmcli.errors import InputError, Key, Message
from lmmcli.files.book_entries import FAILED_LOOKUP
from lmmcli.files.books import kind_of
from lmmcli.files.folders import DOCUMENTS, expanded
from lmmcli.files.inputs import Input, beside
from lmmcli.files.magnitudes.runs import size_doubts
from lmmcli.files.markets import TwoCurrencies
from lmmcli.files.readers.text import FileOrData
from lmmcli.files.schemas.runs import ScenarioFile
from lmmcli.parsing.readings import Readings
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import monitor
from lmmcli.results.risk import HistoryRecord
from lmmcli.risk.moves.scenarios import Scenario
from lmmcli.risk.moves.snapshots import Currency, Snapshot
from lmmcli.risk.value_at_risk import days_in_tail
from lmmcli.runtime.runner import Runner
from lmmcli.wording import counted, first_few

MOST_MARKETS = 10_000
MOST_FAULTS = 20
READING_SECONDS = 0.02

LONGEST_WEEKEND = 5
"""Days between two markets. More than this, and than three times the usual, is a gap."""


@dataclass(frozen=True)
class History:
    """Each day's change of a market, as a scenario that is named for the date on which it ended."""

    first: str
    days: Sequence[Scenario]
    quantile: float
    reprice: Literal["tail", "all"]

    @property
    def record(self) -> HistoryRecord:
        return HistoryRecord(
            days=len(self.days), first=self.first, last=self.days[-1].name, quantile=self.quantile, reprice=self.reprice
        )


@dataclass(frozen=True)
class ScenarioSet:
    """A scenario file as it was read."""

    scenarios: Sequence[Scenario] = ()
    history: History | None = None
    files: dict[str, str] = field(default_factory=dict)  # each that was read, with its SHA-256
    warnings: Sequence[Message] = ()

    @staticmethod
    def read(path: FileOrData, runner: Runner | None = None) -> "ScenarioSet":
        """The `runner`'s workers must see this machine's files."""
        source = Input.read(path)
        for key in source.failed_lookups():
            raise source.error(FAILED_LOOKUP, *key)
        readings = Readings()
        schema = source.check(ScenarioFile.model_validate, readings=readings)
        with source.located():
            scenarios = schema.build()
        source.warnings += map(source.placed, size_doubts(readings.within(schema)))
        for place, block in enumerate(schema.scenarios or ()):
            if block.before is not None:
                given = {"from": block.before, "to": block.to}
                before, after = (_market(source, each, ("scenarios", place, key)) for key, each in given.items())
                source.warnings += [*before.warnings, *after.warnings]
                _check_currencies(source, [before, after], ("scenarios", place, "to"))
                scenarios[place] = replace(scenarios[place], change=(_snapshot(before), _snapshot(after)))
            if not scenarios[place].moves:
                message = f"{block.name} moves nothing; give it a move, or remove it"
                source.warn("idle-scenario", message, "scenarios", place)
        history = None if schema.history is None else _history(source, schema, runner or Runner())
        return ScenarioSet(scenarios, history, source.files, list(dict.fromkeys(source.warnings)))


def _market(source: Input, given: Any, key: Key) -> MarketSource:
    """A market that is named by its path, or written in place."""
    if isinstance(given, dict):
        market = MarketSource.of(Input(source.path, given, source.document, prefix=key))
    else:
        market = MarketSource.read(source.existing(given, *key))
    source.files |= market.files
    return market


def _snapshot(market: MarketSource) -> Snapshot:
    inputs = market.inputs
    currencies = [Currency(currency.market, currency.spec) for currency in inputs.currencies.values()]
    return Snapshot(currencies, (inputs.fx, inputs.spec) if isinstance(inputs, TwoCurrencies) else None)


def _check_currencies(source: Input, markets: Sequence[MarketSource], key: Key) -> None:
    def currencies(market: MarketSource) -> str:
        codes = (each.market.clock.conventions.currency for each in market.inputs.currencies.values())
        return " and ".join(code or "no named currency" for code in codes)

    for market in markets:
        if currencies(market) != currencies(markets[0]):
            fault = f"{markets[0].path} is in {currencies(markets[0])}, but {market.path} in {currencies(market)}"
            raise source.error(f"{fault}; give the same market on each day", *key)


class _Dated(NamedTuple):
    day: date
    market: MarketSource


def _history(source: Input, schema: ScenarioFile, runner: Runner) -> History:
    markets = _markets_of_history(source, schema.history, runner)
    _check_currencies(source, markets, ("history",))
    dated = []
    for market in markets:
        if (day := market.home.schema.valuation_date) is None:
            raise market.home.source.error("a market of a history needs its `valuation_date`", code="missing-key")
        dated.append(_Dated(day, market))
    dated.sort(key=lambda each: each.day)
    if len(dated) < 2:
        raise source.error(f"this has {counted(len(dated), 'market')}; give two or more", "history")
    for before, after in pairwise(dated):
        if before.day == after.day:
            raise source.error(
                f"{before.market.path} and {after.market.path} are both of {after.day}; keep one", "history"
            )
    for doubt in _doubts(dated, schema.quantile):
        source.warn(doubt.code, doubt.message, "history")
    changes = pairwise(_snapshot(market) for _, market in dated)
    days = [Scenario(day.isoformat(), change=change) for (day, _), change in zip(dated[1:], changes, strict=True)]
    return History(dated[0].day.isoformat(), days, schema.quantile, schema.reprice)


def _markets_of_history(source: Input, given: Any, runner: Runner) -> list[MarketSource]:
    """The first few faults are reported together, as every day may have the same."""
    entries: list[tuple[Any, Key]] = []
    for place, entry in enumerate(given) if isinstance(given, list) else [(None, given)]:
        key: Key = ("history",) if place is None else ("history", place)
        if isinstance(entry, str) and os.path.isdir(folder := beside(source.path, entry)):
            entries += [(path, key) for path in _documents_in(folder)]
        else:
            entries.append((entry, key))
    if len(entries) > MOST_MARKETS:
        raise source.error(f"this has more than {MOST_MARKETS:,} markets; give fewer", "history", code="past-limit")

    markets = []
    problems: list[Message] = []
    if all(isinstance(entry, Path) or type(entry) is str for entry, _ in entries):  # as data is slow to send
        runner.expect(READING_SECONDS * len(entries))
    if not runner.worker_count:  # threads would only queue for QuantLib
        runner = Runner(progress=monitor().progress)
    for (entry, _), found in runner.map("Reading the history", partial(_day, source), entries):
        if found is None:
            monitor().say("note", f"{entry} is no market, and is passed over")
        elif isinstance(found, MarketSource):
            markets.append(found)
            source.files |= found.files
        else:
            problems += found.problems
            if len(problems) >= MOST_FAULTS:
                break
    if problems:
        raise InputError(problems)
    parts = {name for market in markets for name in market.files if name != str(market.path)}  # of two currencies
    return [market for market in markets if str(market.path) not in parts]


def _day(source: Input, entry: tuple[Any, Key]) -> MarketSource | InputError | None:
    """One market of a history. A folder's file may be of another kind."""
    given, key = entry
    try:
        if not isinstance(given, Path):
            return _market(source, given, key)
        return MarketSource.of(document) if kind_of(document := Input.read(given)) == "market" else None
    except InputError as error:
        return error


def _documents_in(folder: FileOrData) -> Iterator[Path]:
    """A folder's YAML and JSON files, and those of the folders in it, as there may be one for each day."""
    for child, _ in expanded([folder]):
        for path, _ in expanded([child]):
            if isinstance(path, Path) and path.suffix.lower() in DOCUMENTS:
                yield path


def _doubts(dated: Sequence[_Dated], quantile: float) -> Iterator[Message]:
    spans = {after.day: (after.day - before.day).days for before, after in pairwise(dated)}
    longest = max(LONGEST_WEEKEND, 3 * median(spans.values()))
    if gaps := [f"{span} days to {day}" for day, span in spans.items() if span > longest]:
        yield Message("history-gap", f"each of these counts as one move: {first_few(gaps, 3)}; add the days between")
    if days_in_tail(len(spans), quantile) < 1:
        fault = f"a quantile of {100 * quantile:g}% lies beyond {counted(len(spans), 'day')}"
        yield Message("short-history", f"{fault}, so both figures are the worst day's loss; give more days")
    if warned := [market for _, market in dated if market.warnings]:
        fault = f"there are warnings in {counted(len(warned), 'market')} here, the first being: {warned[0].warnings[0]}"
        yield Message("history-warnings", fault)
