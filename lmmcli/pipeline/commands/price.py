"""`lmm price`: a book's prices, with its Greeks, bounds and scenarios."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lmmcli.errors import InputError, Message
from lmmcli.files.archive import Archive
from lmmcli.files.readers.text import FileOrData
from lmmcli.pipeline.arguments import checked_settings, refuse_to_replace_inputs
from lmmcli.pipeline.batch import Analytics, DealFigures, PricingBatch
from lmmcli.pipeline.book import BookRequest, book_record, judged, plan_book, price_book, read_book
from lmmcli.pipeline.deals import BookDeal
from lmmcli.pipeline.monitor import announce
from lmmcli.pipeline.planning import BatchPlanner
from lmmcli.pipeline.resolving import MarketFiles
from lmmcli.pipeline.rows.audit import made_by
from lmmcli.pipeline.rows.deals import RowOptions, failed_row, priced_row
from lmmcli.pipeline.rows.quotes import bucket_terms
from lmmcli.pipeline.rows.totals import Totals
from lmmcli.pipeline.running import running
from lmmcli.pipeline.scenarios.named import Rereading, unanswered_moves
from lmmcli.pipeline.scenarios.reading import History, ScenarioSet
from lmmcli.pipeline.scenarios.replay import Replay
from lmmcli.results.audit import RunRecord
from lmmcli.results.prices import DealRow, PriceResult
from lmmcli.results.risk import ShortfallShares
from lmmcli.risk.moves.buckets import Bucket
from lmmcli.risk.sensitivities import GREEKS
from lmmcli.runtime.host import give_back_freed_memory

LARGE_BOOK = 2000
"""A book of more deals than this shares the rows of the buckets that are exactly zero."""


@dataclass(frozen=True, kw_only=True)
class PriceRequest(BookRequest):
    """The arguments of `lmmcli.price`, and whether to add what the HTML report draws."""

    archive: Path | None = None
    bounds: bool = False
    greeks: bool = False
    only_greeks: str | Sequence[str] | None = None
    total_greeks: bool = False
    bdt: bool = False
    scenarios: FileOrData | None = None
    detail: bool = False
    group_by: Sequence[str] = ()
    charts: bool = False

    @property
    def seconds_a_path(self) -> float:
        has_risk = self.greeks or self.only_greeks or self.total_greeks or self.scenarios
        return super().seconds_a_path * (5 if has_risk else 1)


def run_price(request: PriceRequest) -> PriceResult:
    flags = checked_settings(request.simulation)
    if request.archive is not None and (request.scheduler is not None or "target_error" in flags):
        message = "an archive is a fixed set of paths on this disk; leave out --scheduler and --target-error"
        raise InputError([Message("bad-usage", message, "--archive")])
    greeks = _chosen_greeks(request)
    book = read_book(request, request.group_by)
    archive = Archive.open(request.archive) if request.archive else None
    with running(request.threads, request.scheduler, request.device) as runner:
        readers = runner.here() if request.scheduler else runner
        asked = ScenarioSet.read(request.scenarios, readers) if request.scenarios else ScenarioSet()
        warnings = [*book.warnings, *asked.warnings]
        analytics = Analytics(
            vol_and_oas=True,
            bounds=request.bounds,
            bdt=request.bdt,
            greeks=greeks,
            totals_only=request.total_greeks,
            scenarios=asked.scenarios,
            strictness=request.strictness,
        )
        cpu_work = ["the Greeks"] if greeks or asked.history else []
        planner = BatchPlanner(
            markets=MarketFiles(request.market, request.replaced),
            flags=flags,
            runner=runner,
            archive=archive,
            group_by=request.group_by,
            detail=request.detail,
            boundary=request.charts,
        )
        deals, batches, files, market_warnings = plan_book(request, book, planner, asked.files, cpu_work)
        rereading = Rereading(asked.scenarios)
        batches = [rereading.added_to(batch, run, deals) for batch, run in zip(batches, planner.runs, strict=True)]
        refuse_to_replace_inputs(request.outputs, read=rereading.files)
        files |= rereading.files
        warnings += [*market_warnings, *rereading.warnings(planner.models)]
        warnings += unanswered_moves(asked.scenarios, planner.runs)
        announce(warnings)
        kept = list(batches) if asked.history else []
        one_at_a_time = (batches.pop(0) for _ in range(len(batches)))  # each is let go when it is done
        deals, figures, group_risks = price_book(deals, one_at_a_time, analytics)
        deals = judged(deals, planner, request.strictness)
        totals = Totals(deals, figures, group_risks)
        if asked.history:
            replay = _replayed(asked.history, kept, totals, request, greeks)
            totals.losses = replay.figures
            announce(replay.warnings)
            warnings += replay.warnings

    record = book_record(planner, files, warnings, cpu_work)
    by_currency = totals.by_currency()
    groups = totals.by_group(request.group_by) if request.group_by else []
    buckets = bucket_terms(_deals_buckets(figures) | totals.buckets, planner.markets.sources)
    made = made_by()
    result: PriceResult = {
        "format": made["format"],
        "version": made["version"],
        "command": "price",
        "results": _rows(deals, figures, totals.shares, record["runs"], request),
        "totals": by_currency,
        "group_by": list(request.group_by),
        "groups": groups,
        "buckets": buckets,
        "runs": record["runs"],
        "inputs": record["inputs"],
        "refused_inputs": _refused_files(deals, files),
        "notes": record["notes"],
        "warnings": record["warnings"],
        "messages": record["messages"],
    }
    if asked.history:
        result["history"] = asked.history.record
    return result


def _chosen_greeks(request: PriceRequest) -> frozenset[str]:
    """`only_greeks` is a list of names, or text such as "delta,hedge-vega". To ask for totals is to ask for Greeks."""
    only = request.only_greeks
    if only is None:
        return frozenset(GREEKS if request.greeks or request.total_greeks else ())
    texts = [only] if isinstance(only, str) else only
    names = [name.strip() for text in texts for name in text.split(",") if name.strip()]
    spelt = {name: name.lower().replace("-", "_").replace(" ", "_") for name in names}
    unknown = [name for name in names if spelt[name] not in GREEKS]
    if unknown or not names:
        fault = f"'{unknown[0]}' is not a Greek" if unknown else "no Greek is named"
        raise InputError([Message("bad-usage", f"{fault}; use any of {', '.join(GREEKS)}", "--only-greeks")])
    return frozenset(spelt.values())


def _replayed(
    history: History, batches: Sequence[PricingBatch], totals: Totals, request: PriceRequest, greeks: frozenset[str]
) -> Replay:
    books = totals.members()
    replay = Replay(history, batches, {deal.place: totals.figures[deal.place] for book in books for deal in book})
    replay.estimate(at_hand=frozenset() if request.total_greeks else greeks)
    replay.reprice([*books, *(totals.members(request.group_by) if request.group_by else ())])
    return replay


def _deals_buckets(figures: dict[int, DealFigures]) -> dict[Bucket, None]:
    """The buckets that any deal has. The deals of a batch share one list of them."""
    ladders = [risk.ladders for place in sorted(figures) if (risk := figures[place].risk) and risk.ladders]
    lists = {id(each.buckets): each.buckets for each in ladders}
    return {bucket: None for buckets in lists.values() for bucket in buckets}


def _rows(
    deals: Sequence[BookDeal],
    figures: dict[int, DealFigures],
    shares: dict[int, ShortfallShares],
    runs: Sequence[RunRecord],
    request: PriceRequest,
) -> list[DealRow]:
    """Each deal's figures are taken out as its row is made, so that a large book holds only one or the other."""
    options = RowOptions(
        greeks=not request.total_greeks, charts=request.charts, zero_rows={} if len(deals) > LARGE_BOOK else None
    )
    rows: list[DealRow] = []
    for deal in deals:
        found = figures.pop(deal.place, None)
        if deal.error or found is None:
            rows.append(failed_row(deal))
        else:
            row = priced_row(deal, found, runs[deal.run]["exercise_rule"], options)
            if deal.entry.solved:
                row["solved"] = deal.entry.solved
            rows.append({**row, **shares[deal.place]} if deal.place in shares else row)
        if len(rows) % LARGE_BOOK == 0:
            give_back_freed_memory(len(deals))
    return rows


def _refused_files(deals: Sequence[BookDeal], used: dict[str, str]) -> list[str]:
    """The files that could not be used at all."""
    names: list[str] = []
    for deal in deals:
        if isinstance(deal.error, InputError):
            names += [str(deal.entry.file), *(problem.file for problem in deal.problems)]
    return [name for name in dict.fromkeys(names) if name not in used and os.path.isfile(name)]
