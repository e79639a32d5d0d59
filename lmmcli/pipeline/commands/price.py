"""`lmm price`."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmmcli.allocator import give_back_freed_memory
from lmmcli.errors import CalibrationError, InputError, Message
from lmmcli.files.archive import Archive
from lmmcli.files.books import Book, moves_of, read_scenarios
from lmmcli.pipeline.arguments import checked_settings
from lmmcli.pipeline.batch import Analytics, PricingBatch
from lmmcli.pipeline.deal_result import DealResult
from lmmcli.pipeline.inputs_kept import refuse_to_replace_inputs
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.planning import BatchPlanner
from lmmcli.pipeline.resolving import MarketFiles
from lmmcli.pipeline.rows import audit
from lmmcli.pipeline.rows.deals import deal_row
from lmmcli.pipeline.rows.greeks import ZeroRows
from lmmcli.pipeline.rows.quotes import bucket_terms
from lmmcli.pipeline.rows.totals import Totals, check_groups
from lmmcli.pipeline.running import running
from lmmcli.results.prices import DealRow, PriceResult
from lmmcli.risk.scenarios import Scenario, ignored_keys
from lmmcli.risk.sensitivities import WantedGreeks, chosen_greeks
from lmmcli.wording import counted

LARGE_BOOK = 2000
"""In a book of more deals, the buckets that are exactly zero are rows that the deals share."""


@dataclass(frozen=True, kw_only=True)
class PriceRequest:
    """The arguments of `lmmcli.price`, and whether to add what the HTML report draws."""

    deals: Sequence[Path]
    market: Path | None = None
    archive: Path | None = None
    bounds: bool = False
    greeks: bool = False
    only_greeks: str | Sequence[str] | None = None
    total_greeks: bool = False
    bdt: bool = False
    scenarios: Path | None = None
    detail: bool = False
    strict: bool = False
    strict_market: bool = False
    allow: frozenset[str] = frozenset()  # the codes of warnings that fail nothing under the two above
    table_options: dict[str, Any] = field(default_factory=dict)
    tags: Sequence[str] = ()
    group_by: Sequence[str] = ()
    threads: int | None = None
    scheduler: str | None = None
    simulation: dict[str, Any] = field(default_factory=dict)
    charts: bool = False
    outputs: Sequence[Path] = ()  # files that the caller will write, which must be no inputs


def run_price(request: PriceRequest) -> PriceResult:
    flags = checked_settings(request.simulation)
    if request.archive is not None and (request.scheduler is not None or "target_error" in flags):
        message = "an archive is a fixed set of paths on this disk; leave out --scheduler and --target-error"
        raise InputError([Message("uncoded", message, "--archive")])
    greeks = _wanted_greeks(request)
    book = read_book(request.deals, request.table_options, request.tags, request.group_by, request.market)
    file_warnings = list(book.warnings)
    scenarios, scenario_files = read_scenarios(request.scenarios, file_warnings) if request.scenarios else ([], {})
    archive = Archive.open(request.archive) if request.archive else None
    analytics = Analytics(
        bounds=request.bounds,
        greeks=greeks,
        bdt=request.bdt,
        scenarios=scenarios,
        detail=request.detail,
        charts=request.charts,
        strict=request.strict,
    )
    markets = MarketFiles(request.market)
    deals = [DealResult(entry) for entry in book.entries]
    with running(request.threads, request.scheduler) as runner:
        planner = BatchPlanner(markets=markets, flags=flags, analytics=analytics, archive=archive, runner=runner)
        for deal in deals:
            try:
                planner.admit(deal)
            except (InputError, CalibrationError) as error:
                deal.error = error
        files = _files_read(book.files | scenario_files, markets, archive)
        overrides = [request.market] if request.market else []
        refuse_to_replace_inputs(request.outputs, read=files, markets=overrides, entries=book.entries)
        warnings = [*map(str, file_warnings), *(warning for source in markets.sources for warning in source.warnings)]
        warnings += _idle_scenarios(scenarios, planner.batches)
        for warning in warnings:
            monitor().say("warning", warning)
        while planner.batches:  # each is let go when it is done
            planner.batches.pop(0).run(analytics)
    raise_if_none_priced(deals)
    if request.strict:
        fail_on_warnings(deals)
    if request.strict_market:
        fail_on_market_warnings(deals, planner)

    notes = []
    for source, models in planner.models.items():
        notes += [f"{source.path}: {note}" for note in models.notes]
        warnings += [f"{source.path}: {warning}" for warning in models.warnings]
    totals = Totals(deals)
    by_currency = totals.by_currency()
    groups = totals.by_group(request.group_by) if request.group_by else []
    if request.total_greeks:
        for deal in deals:
            deal.risk = None
    # The deals of a batch share one list of buckets.
    bucket_lists = {id(deal.ladders.buckets): deal.ladders.buckets for deal in deals if deal.ladders}
    deal_buckets = {bucket: None for buckets in bucket_lists.values() for bucket in buckets}
    return {
        **audit.made_by(),
        "command": "price",
        "results": _rows(deals, request.charts),
        "totals": by_currency,
        "group_by": list(request.group_by),
        "groups": groups,
        "buckets": bucket_terms(deal_buckets | totals.buckets, markets.sources),
        "runs": planner.runs,
        "inputs": audit.input_records(files),
        "refused_inputs": _refused_files(deals, files),
        "notes": notes,
        "warnings": list(dict.fromkeys(warnings)),
    }


def _rows(deals: Sequence[DealResult], charts: bool) -> list[DealRow]:
    """Each deal's workings are let go as its row is made, so that a large book holds only one or the other."""
    zero_rows: ZeroRows | None = {} if len(deals) > LARGE_BOOK else None
    rows = []
    for deal in deals:
        rows.append(deal_row(deal, charts=charts, zero_rows=zero_rows))
        deal.let_go()
        if len(rows) % LARGE_BOOK == 0:
            give_back_freed_memory(len(deals))
    return rows


def _wanted_greeks(request: PriceRequest) -> WantedGreeks | None:
    names = chosen_greeks(every=request.greeks, only=request.only_greeks, totals_only=request.total_greeks)
    return WantedGreeks(names=names, totals_only=request.total_greeks, group_by=request.group_by) if names else None


def _files_read(files: dict[str, str], markets: MarketFiles, archive: Archive | None) -> dict[str, str]:
    """These, and the markets' and the archive, each with its SHA-256."""
    for source in markets.sources:
        files = files | source.files
    return files | {str(archive.path): archive.sha256} if archive else files


def read_book(
    paths: Sequence[Path],
    table_options: dict[str, Any],
    tags: Sequence[str],
    group_by: Sequence[str] = (),
    market: Path | None = None,
) -> Book:
    book = Book.read(paths, table_options, [*tags, *group_by], market)
    check_groups(group_by, book.entries)
    for path in book.skipped:
        monitor().say("note", f"{path} holds no deals, and is passed over")
    for warning in () if any(entry.deal for entry in book.entries) else book.warnings:  # the run will end early
        monitor().say("warning", str(warning))
    return book


def fail_on_warnings(deals: Sequence[DealResult]) -> None:
    for deal in deals:
        if deal.warnings:
            deal.fail(f"{deal.entry.id} fails under --strict: {'. Also, '.join(deal.warnings)}")


def fail_on_market_warnings(deals: Sequence[DealResult], planner: BatchPlanner) -> None:
    """A market's warnings are those of its files and those of its fit."""
    by_market = {str(source.path): [*source.warnings, *models.warnings] for source, models in planner.models.items()}
    for deal in deals:
        if warnings := by_market.get(deal.market):
            count = counted(len(warnings), "warning")
            deal.fail(f"{deal.entry.id} fails under --strict-market, as {deal.market} has {count}: {warnings[0]}")


def _idle_scenarios(scenarios: Sequence[Scenario], batches: Sequence[PricingBatch]) -> Iterator[str]:
    """Warnings of the scenarios whose every move is of something that no deal's market has."""
    for scenario in scenarios if batches else ():
        moves = moves_of(scenario)
        if moves and all(set(moves) <= set(ignored_keys(batch.calibrated, scenario)) for batch in batches):
            yield f"scenario {scenario.name} moves nothing, as no market here answers to {', '.join(moves)}"


def _refused_files(deals: Sequence[DealResult], used: dict[str, str]) -> list[str]:
    """The files that could not be used at all."""
    names: list[str] = []
    for deal in deals:
        if isinstance(deal.error, InputError):
            names += [str(deal.entry.file), *(problem.file for problem in deal.error.problems)]
    return [name for name in dict.fromkeys(names) if name not in used and os.path.isfile(name)]


def raise_if_none_priced(deals: Sequence[DealResult]) -> None:
    if not deals:
        raise InputError([Message("uncoded", "there are no deals here; give deal files, or a folder that has some")])
    errors = [deal.error for deal in deals]
    if None in errors:
        return
    if all(isinstance(error, CalibrationError) for error in errors):
        raise CalibrationError("\n".join(dict.fromkeys(map(str, errors))))
    problems: list[Message] = []
    for error in errors:
        problems += error.problems if isinstance(error, InputError) else [Message("uncoded", str(error))]
    raise InputError(dict.fromkeys(problems))
