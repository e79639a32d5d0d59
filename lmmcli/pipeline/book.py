"""The steps that `price` and `exposure` share: a book is read, planned, priced and judged."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from lmmcli.errors import CalibrationError, InputError, Message
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.books import Book
from lmmcli.files.readers.text import FileOrData
from lmmcli.files.replacements import Replacements
from lmmcli.pipeline.arguments import refuse_to_replace_inputs
from lmmcli.pipeline.batch import Analytics, DealFigures, PricingBatch
from lmmcli.pipeline.batch_figures import price_batches
from lmmcli.pipeline.deals import BookDeal, Strictness
from lmmcli.pipeline.monitor import announce, monitor
from lmmcli.pipeline.planning import BatchPlanner
from lmmcli.pipeline.rows.audit import input_records, message_rows, not_on_gpu, run_record
from lmmcli.pipeline.solving import solved_entries
from lmmcli.results.audit import BookRecord
from lmmcli.risk.sensitivities import GroupRisk
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.wording import counted

BUILT_IN_GROUPS = ("type", "currency", "market", "file")
"""Every deal can be grouped by these, besides its tags."""

ENOUGH_TO_GUESS = 20
"""The cost of this many deals is guessed from their number, so that workers can start while the market is fitted."""


@dataclass(frozen=True, kw_only=True)
class BookRequest:
    """The arguments that `lmmcli.price` and `lmmcli.exposure` share."""

    deals: Sequence[FileOrData]
    market: FileOrData | None = None
    replaced: Replacements = field(default_factory=dict)  # keys of the markets
    strict: bool = False
    strict_market: bool = False
    allow: frozenset[str] = frozenset()  # the codes of warnings that fail nothing under the two above
    table_options: dict[str, Any] = field(default_factory=dict)
    tags: Sequence[str] = ()
    threads: int | None = None
    scheduler: str | None = None
    device: str = "cpu"
    simulation: dict[str, Any] = field(default_factory=dict)
    outputs: Sequence[Path] = ()  # files that the caller will write, which must be no inputs

    @property
    def seconds_a_path(self) -> float:
        """A guess at what a path of one deal will cost, before any deal is laid out."""
        return 1.2e-6

    @property
    def strictness(self) -> Strictness:
        return Strictness(own=self.strict, markets=self.strict_market, allowed=self.allow)


def read_book(request: BookRequest, group_by: Sequence[str] = ()) -> Book:
    book = Book.read(request.deals, request.table_options, [*request.tags, *group_by], request.market)
    has_deals = any(entry.deal for entry in book.entries)
    if has_deals:  # a book that could not be read has its own faults to show
        _check_groups(group_by, book.entries)
    for path in book.skipped:
        monitor().say("note", f"{path} holds no deals, and is passed over")
    if not has_deals:  # the run will end early
        announce(book.warnings)
    return book


def _check_groups(names: Sequence[str], entries: Sequence[BookEntry]) -> None:
    known = dict.fromkeys([*(tag for entry in entries for tag in entry.tags), *BUILT_IN_GROUPS])
    for name in names:
        if name not in known:
            message = f"`{name}` is not a tag of any deal; use one of {', '.join(known)}"
            raise InputError([Message("bad-usage", message, "--group-by")])


class PlannedBook(NamedTuple):
    deals: list[BookDeal]
    batches: list[PricingBatch]
    files: dict[str, str]  # each that was read, with its SHA-256
    market_warnings: list[Message]  # of the markets' files


def plan_book(
    request: BookRequest, book: Book, planner: BatchPlanner, other_files: dict[str, str], cpu_work: Sequence[str] = ()
) -> PlannedBook:
    """Each deal finds its batch. By then every input is known, and no output may replace one.

    `cpu_work` names what the command does that a GPU cannot.
    """
    if len(book.entries) >= ENOUGH_TO_GUESS:
        paths = planner.flags.get("paths", SimulationSettings.paths)
        planner.runner.expect(len(book.entries) * paths * request.seconds_a_path, is_guess=True)
    deals = planner.admit_all(solved_entries(book.entries, planner))
    sources = planner.markets.sources
    files = book.files | other_files
    for source in sources:
        files |= source.files
    if planner.archive:
        files[str(planner.archive.path)] = planner.archive.sha256
    overrides = [request.market] if request.market else []
    refuse_to_replace_inputs(request.outputs, read=files, markets=overrides, entries=book.entries)
    warnings = [warning for source in sources for warning in source.warnings]
    for note in _device_notes(planner, cpu_work):
        monitor().say("note", note)
    return PlannedBook(deals, planner.take_batches(), files, warnings)


def _device_notes(planner: BatchPlanner, cpu_work: Sequence[str]) -> list[str]:
    notes = (
        f"the GPU does not cover {lacked}, so the CPU takes that work"
        for run in planner.runs
        for lacked in not_on_gpu(run.valuer, cpu_work)
    )
    return list(dict.fromkeys(notes))


class PricedBook(NamedTuple):
    deals: list[BookDeal]  # with the warnings and failures that pricing added
    figures: dict[int, DealFigures]  # by the deal's place
    groups: list[GroupRisk]


def price_book(deals: Sequence[BookDeal], batches: Iterable[PricingBatch], analytics: Analytics) -> PricedBook:
    priced = PricedBook(list(deals), {}, [])
    for by_deal, by_group in price_batches(list(batches), analytics):
        priced.groups.extend(by_group)
        for place, found in by_deal.items():
            if isinstance(found, Message):
                priced.deals[place] = deals[place].failed(found)
            else:
                priced.deals[place] = deals[place].warned(found.warnings)
                priced.figures[place] = found
    return priced


def judged(deals: Sequence[BookDeal], planner: BatchPlanner, strictness: Strictness) -> list[BookDeal]:
    """The deals, with those failed that a warning fails. A run in which none had a price raises their errors."""
    raise_if_none_priced(deals)
    deals = failed_by_warnings(deals, strictness)
    if not strictness.markets:
        return deals
    by_market = {  # a market's warnings are those of its files and those of its fit
        str(source.path): strictness.unallowed([*source.warnings, *models.warnings])
        for source, models in planner.models.items()
    }
    return [failed_by_market(deal, by_market.get(deal.market, [])) for deal in deals]


def failed_by_warnings(deals: Sequence[BookDeal], strictness: Strictness) -> list[BookDeal]:
    return [
        deal.failed(strictness.failure(deal.id, deal.warnings)) if strictness.fails(deal.warnings) else deal
        for deal in deals
    ]


def failed_by_market(deal: BookDeal, warnings: Sequence[Message]) -> BookDeal:
    if not warnings:
        return deal
    reason = f"{deal.market} has {counted(len(warnings), 'warning')}: {warnings[0]}"
    return deal.failed(Message("strict", f"{deal.id} fails under --strict-market, as {reason}"))


def raise_if_none_priced(deals: Sequence[BookDeal]) -> None:
    if not deals:
        raise InputError([Message("bad-usage", "there are no deals here; give deal files, or a folder that has some")])
    if any(deal.error is None for deal in deals):
        return
    if all(isinstance(deal.error, CalibrationError) for deal in deals):
        raise CalibrationError("\n".join(dict.fromkeys(str(deal.error) for deal in deals)))
    raise InputError(dict.fromkeys(problem for deal in deals for problem in deal.problems))


def book_record(
    planner: BatchPlanner, files: dict[str, str], warnings: Sequence[Message], cpu_work: Sequence[str] = ()
) -> BookRecord:
    """What a result records of its run. The notes and warnings of its models follow the `warnings` given."""
    notes = _device_notes(planner, cpu_work)
    for source, models in planner.models.items():
        notes += [f"{source.path}: {note}" for note in models.notes]
        warnings = [*warnings, *(warning.about(str(source.path)) for warning in models.warnings)]
    by_text = {str(warning): warning for warning in warnings}
    return BookRecord(
        runs=[run_record(run.source, run.whole_model, run.valuer, planner.archive, cpu_work) for run in planner.runs],
        inputs=input_records(files),
        notes=notes,
        warnings=list(by_text),
        messages=message_rows(by_text.values()),
    )
