"""`lmm validate`: every fault that can be found without pricing."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from lmmcli.calibration.fitting.task import method_of
from lmmcli.errors import CalibrationError, InputError, Message, message_of
from lmmcli.files.books import Book, is_table, is_xml, kind_of
from lmmcli.files.credit_files import CreditSource
from lmmcli.files.folders import DOCUMENTS
from lmmcli.files.inputs import Input, ShownTable
from lmmcli.files.readers.text import refusal
from lmmcli.files.replacements import Replacements
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import announce
from lmmcli.pipeline.resolving import MarketFiles, lay_out
from lmmcli.pipeline.running import running
from lmmcli.pipeline.scenarios.reading import ScenarioSet
from lmmcli.pipeline.solving import check_solve
from lmmcli.trades.endings import formulas_said
from lmmcli.wording import counted


class Findings(NamedTuple):
    """What `validate` found. Its warnings go to the monitor."""

    lines: list[str]  # one for each file that is in order
    problems: list[Message]  # of the rest
    tables: list[Callable[[], ShownTable]]  # each that was read


def run_validate(
    paths: Sequence[Path],
    market: Path | None,
    table_options: dict[str, Any],
    tags: Sequence[str] = (),
    replaced: Replacements | None = None,
) -> Findings:
    """Check each file. Deals are laid out on their markets."""
    markets = MarketFiles(market, replaced or {})
    lines = []
    problems: list[Message] = []
    tables: list[Callable[[], ShownTable]] = []
    waiting = list(paths)
    while waiting:
        path = waiting.pop(0)
        try:
            kind = "deals" if os.path.isdir(path) or is_table(path) or is_xml(path) else kind_of(Input.read(path))
            if kind == "scenarios":
                lines.append(f"{path}: {_scenarios(path)}")
            elif kind == "credit":
                lines.append(f"{path}: {_credit(path, market)}")
            elif kind == "market":
                lines.append(f"{path}: {_market(markets.at(path))}")
            elif kind == "deals" or path in paths:
                book = Book.read([path], table_options, tags, market)
                announce(book.warnings)
                tables += book.tables
                others = [
                    other for other in map(Path, book.skipped) if other.is_file() and other.suffix.lower() in DOCUMENTS
                ]
                waiting = others + waiting
                if book.entries or not others:
                    lines.append(f"{path}: {_deals(path, book, markets)}")
                    lines += [f"  {entry.id}: {line}" for entry in book.entries for line in formulas_said(entry.deal)]
        except InputError as error:
            problems += error.problems
    for source in markets.sources:
        files = [currency.source for currency in source.inputs.currencies.values()]
        files += [source.inputs.source] if len(files) > 1 else []
        tables += [table for file in files for table in file.tables]
    return Findings(lines, list(dict.fromkeys(problems)), tables)


def _scenarios(path: Path) -> str:
    read = ScenarioSet.read(path)
    announce(read.warnings)
    parts = [counted(len(read.scenarios), "scenario")] if read.scenarios else []
    parts += [f"a history of {counted(len(read.history.days), 'day')}"] if read.history else []
    return ", and ".join(parts)


def _credit(path: Path, market_path: Path | None) -> str:
    credit = CreditSource.read(path)
    announce(credit.warnings)
    credit.check(MarketSource.read(market_path).home.market if market_path else None)
    names = counted(len(credit.terms.counterparties), "name")
    return f"the credit of {names}, and {counted(len(credit.terms.netting_sets), 'netting set')}"


def _deals(path: Path, book: Book, markets: MarketFiles) -> str:
    if not book.entries:
        raise refusal(path, "there are no deals here; name files that have some", code="bad-usage")
    problems: list[Message] = []
    for entry in book.entries:
        try:
            source = markets.of(entry)
            announce(source.warnings)
            product = lay_out(entry, source)
            assert entry.deal is not None
            with entry.located():
                check_solve(entry.deal, product)
            announce(entry.warnings_on(source.markets))
            announce(warning.about(entry.id) for warning in product.warnings)
            source.spec(entry.head, entry.source)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return counted(len(book.entries), "deal")


def _market(source: MarketSource) -> str:
    """Some faults show only once the model is built. A fit with no solution is no fault of the file's form."""
    announce(source.warnings)
    market = source.home.market
    spec = source.home.spec
    verdict = ""
    try:
        with running(1) as runner:
            if source.stored:
                source.stored.calibrated(source.inputs)
            else:
                source.calibrate(runner, replace(spec, correct_bias=False))
    except CalibrationError as error:
        announce([message_of(error)])
        verdict = ", but its calibration fails"
    quotes = counted(sum(len(block.vols) for block in market.quotes.blocks().values()), "vol quote")
    return f"a market of {counted(market.grid.size, 'rate')} and {quotes}, method {method_of(market, spec)}{verdict}"
