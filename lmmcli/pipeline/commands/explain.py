"""`lmm explain`: the change in a book's value between two days, step by step, beside what its Greeks predicted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from lmmcli.errors import InputError, Message
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.books import Book
from lmmcli.files.readers.text import FileOrData
from lmmcli.pipeline.arguments import checked_settings, refuse_to_replace_inputs
from lmmcli.pipeline.batch import Analytics, DealFigures, PricingBatch
from lmmcli.pipeline.book import BookRequest, book_record, judged, plan_book, price_book, read_book
from lmmcli.pipeline.deals import BookDeal, attempted
from lmmcli.pipeline.explaining.batches import explained
from lmmcli.pipeline.explaining.books import Match, matched
from lmmcli.pipeline.explaining.markets import Route, check_comparable
from lmmcli.pipeline.explaining.pnl import GREEKS, Marked, Pnl, TwoMarks
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import announce
from lmmcli.pipeline.planning import BatchPlanner
from lmmcli.pipeline.resolving import MarketFiles
from lmmcli.pipeline.rows.audit import made_by, market_record
from lmmcli.pipeline.rows.deals import failed_row
from lmmcli.pipeline.rows.explain import explained_row, groups_of, total_of
from lmmcli.pipeline.running import running
from lmmcli.results.explain import ExplainResult
from lmmcli.trades.diary.flows import as_booked_on


@dataclass(frozen=True, kw_only=True)
class ExplainRequest(BookRequest):
    """The arguments of `lmmcli.explain`. Its `deals` and `market` are the second day's."""

    from_market: FileOrData
    before: Sequence[FileOrData] | None = None
    group_by: Sequence[str] = ()


def run_explain(request: ExplainRequest) -> ExplainResult:
    assert request.market is not None
    flags = checked_settings(request.simulation)
    markets = MarketFiles(None, request.replaced)
    first, second = markets.at(request.from_market), markets.at(request.market)
    check_comparable(first, second)
    with second.inputs.source.located():
        route = Route.between(first.inputs, second.inputs)
    book, matches = _both_books(request, first, second)
    cpu_work = ["the Greeks"]
    with running(request.threads, request.scheduler, request.device) as runner:
        planner = BatchPlanner(markets=markets, flags=flags, runner=runner)
        deals, batches, files, market_warnings = plan_book(request, book, planner, {}, cpu_work)
        warnings = [*book.warnings, *market_warnings]
        announce(warnings)
        firsts = {match.before for match in matches}
        starts = price_book(deals, _only(batches, firsts), Analytics(greeks=frozenset(GREEKS)))
        ends = price_book(starts.deals, _only(batches, set(range(len(deals))) - firsts), Analytics())
        shown = [_shown(match, ends.deals, first) for match in matches]
        sound = [place for place, deal in enumerate(shown) if deal.error is None]
        figures = starts.figures | ends.figures
        marks = [_marks(matches[place], ends.deals, figures) for place in sound]
        answers = explained(marks, route, planner, second)

    found: dict[int, Pnl] = {}
    for place, answer in zip(sound, answers, strict=True):
        if isinstance(answer, Message):
            shown[place] = shown[place].failed(answer)
        else:
            shown[place] = shown[place].warned(answer.warnings)
            found[shown[place].place] = answer
    for source in (first, second):  # either market's warnings fail a deal under --strict-market
        if source is first or any(deal.error is None for deal in shown):
            shown = judged([replace(deal, market=str(source.path)) for deal in shown], planner, request.strictness)
    total = total_of(shown, found)
    return {
        **made_by(),
        "command": "explain",
        "from_market": market_record(first),
        "to_market": market_record(second),
        "results": [failed_row(deal) if deal.error else explained_row(deal, found[deal.place]) for deal in shown],
        "totals": [total] if total["deals"] else [],
        "group_by": list(request.group_by),
        "groups": groups_of(shown, found, request.group_by),
        **book_record(planner, files, warnings, cpu_work),
    }


def _both_books(request: ExplainRequest, first: MarketSource, second: MarketSource) -> tuple[Book, list[Match]]:
    """One book of the second day's deals and then the first's, each on its own market; and each deal's places in it."""
    after = read_book(request, request.group_by)
    if request.before is None:
        before = replace(after, entries=[_as_it_stood(entry, first) for entry in after.entries], warnings=[])
        matches = [Match(place, place) for place in range(len(after.entries))]
    else:
        tags = [*request.tags, *request.group_by]
        before = read_book(replace(request, deals=request.before, market=request.from_market, tags=tags))
        matches = matched(before.entries, after.entries)
    refuse_to_replace_inputs(request.outputs, read=(), entries=[*before.entries, *after.entries])
    entries = [replace(entry, market=second.path) for entry in after.entries]
    entries += [replace(entry, market=first.path) for entry in before.entries]
    book = Book(entries=entries, files=after.files | before.files, warnings=[*after.warnings, *before.warnings])
    return book, [Match(None if old is None else old + len(after.entries), new) for old, new in matches]


def _as_it_stood(entry: BookEntry, first: MarketSource) -> BookEntry:
    """The deal without an exercise or a lapse that was decided after the first day. Pricing will find any fault."""
    deal = entry.deal
    booked = deal and attempted(lambda: as_booked_on(deal, first.markets))
    return entry if isinstance(booked, Message) else replace(entry, deal=booked)


def _only(batches: Sequence[PricingBatch], places: set[int | None] | set[int]) -> Iterator[PricingBatch]:
    for batch in batches:
        if deals := [deal for deal in batch.deals if deal.place in places]:
            yield replace(batch, deals=deals)


def _marks(match: Match, deals: Sequence[BookDeal], figures: dict[int, DealFigures]) -> TwoMarks:
    return TwoMarks(*(None if place is None else Marked(deals[place], figures[place]) for place in match))


def _shown(match: Match, deals: Sequence[BookDeal], first: MarketSource) -> BookDeal:
    """The deal that the result names, with either day's failure, and any kind of warning that only the first has."""
    before, after = (None if place is None else deals[place] for place in match)
    if before is None or after is None:
        alone = before or after
        assert alone is not None
        return alone
    day = f"on {first.valuation_date or first.path}"
    had = {warning.code for warning in before.warnings}
    has = {warning.code for warning in after.warnings}
    own = [each for each in after.warnings if each.code != "expired-deal" or each.code in had]  # its end is no fault
    error = after.error or before.error
    if isinstance(error, InputError) and not after.error:
        error = InputError(replace(problem, message=f"{day}, {problem.message}") for problem in error.problems)
    earlier = [warning.about(day) for warning in before.warnings if warning.code not in has]
    return replace(after, warnings=(*own, *earlier), error=error)
