"""`lmm events`: a book's diary of fixings, payments and decisions. Only a deal to be solved needs a model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import NamedTuple

from lmmcli.errors import InputError, Invalid, Message
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.books import Book
from lmmcli.market.dates.tenor import Tenor, When
from lmmcli.parsing.values import as_text, parse_when
from lmmcli.pipeline.arguments import refuse_to_replace_inputs
from lmmcli.pipeline.book import BookRequest, failed_by_market, failed_by_warnings, raise_if_none_priced, read_book
from lmmcli.pipeline.deals import BookDeal, attempted
from lmmcli.pipeline.decisions import unbooked_on_curves
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import announce
from lmmcli.pipeline.planning import BatchPlanner
from lmmcli.pipeline.resolving import MarketFiles, lay_out
from lmmcli.pipeline.rows.audit import input_records, made_by, market_record, message_rows
from lmmcli.pipeline.rows.deals import failed_row
from lmmcli.pipeline.running import running
from lmmcli.pipeline.sharing import Cost, by_groups
from lmmcli.pipeline.solving import solved_entries
from lmmcli.results.events import CashRow, EventRow, EventsResult, GroupCash, ListedDeal
from lmmcli.trades.diary.events import Event, events_between
from lmmcli.trades.terms import Deal, Markets

SECONDS_A_DEAL = 0.01
_KINDS = ("fixing", "decision", "exercise", "premium", "coupon", "principal")
"""The order of one day's events."""


@dataclass(frozen=True, kw_only=True)
class EventsRequest(BookRequest):
    """The arguments of `lmmcli.events`."""

    since: object = None
    until: object = None
    group_by: Sequence[str] = ()


class _Job(NamedTuple):
    """All that one deal's diary needs. It can be sent to a worker."""

    id: str
    trade: Deal
    markets: Markets
    days: tuple[float, float]  # the first and the last


class _Dated(NamedTuple):
    order: tuple[float, int, int]  # by day, kind and the deal's place
    row: EventRow


def run_events(request: EventsRequest) -> EventsResult:
    since, until = (_when(request, flag) for flag in ("since", "until"))
    book = read_book(request, request.group_by)
    with running(request.threads) as runner:
        planner = BatchPlanner(markets=MarketFiles(request.market, request.replaced), flags={}, runner=runner)
        return _diary(request, book, planner, since, until)


def _diary(
    request: EventsRequest, book: Book, planner: BatchPlanner, since: When | None, until: When | None
) -> EventsResult:
    markets = planner.markets
    deals = [_laid_out(entry, place, planner) for place, entry in enumerate(solved_entries(book.entries, planner))]
    days = {source: _days(source, since, until) for source in markets.sources}
    files = book.files | {name: digest for source in days for name, digest in source.files.items()}
    overrides = [request.market] if request.market else []
    refuse_to_replace_inputs(request.outputs, read=files, markets=overrides, entries=book.entries)
    warnings = list(dict.fromkeys([*book.warnings, *(warning for source in days for warning in source.warnings)]))
    announce(warnings)

    sources = {deal.place: markets.of(deal.entry) for deal in deals if not deal.error}
    jobs = {
        place: _Job(deals[place].id, trade, source.markets, days[source])
        for place, source in sources.items()
        if (trade := deals[place].entry.deal)
    }
    costs = [Cost(SECONDS_A_DEAL)] * len(jobs)
    diaries = by_groups(planner.runner, "Listing events", _diaries, list(jobs.values()), costs)
    rows: dict[int, list[_Dated]] = {}
    for (place, job), diary in zip(jobs.items(), diaries, strict=True):
        if isinstance(diary, Message):
            deals[place] = deals[place].failed(diary)
            continue
        rows[place] = [_row(deals[place], event, job.markets) for event in diary]
        if diary:  # it was alive on these days
            kept = tuple(warning for warning in deals[place].warnings if warning.code != "expired-deal")
            deals[place] = replace(deals[place], warnings=kept)
    deals = _judged(deals, sources, request)
    rows = {place: its_rows for place, its_rows in rows.items() if not deals[place].error}

    events = _in_order(rows.values())
    return {
        **made_by(),
        "command": "events",
        "events": events,
        "cash": _cash(events),
        "results": [failed_row(deal) if deal.error else _listed(deal, len(rows[deal.place])) for deal in deals],
        "group_by": list(request.group_by),
        "groups": _groups(deals, rows, request.group_by),
        "runs": [
            {**market_record(source), "since": label(first), "until": label(last)}
            for source, (first, last) in days.items()
            for label in [source.home.market.clock.label]
        ],
        "inputs": input_records(files),
        "warnings": list(map(str, warnings)),
        "messages": message_rows(warnings),
    }


def _bad_flag(name: str, message: object) -> InputError:
    return InputError([Message("bad-usage", str(message), f"--{name}")])


def _when(request: EventsRequest, flag: str) -> When | None:
    given = getattr(request, flag)
    try:
        return None if given is None else parse_when(as_text(given) or "", request.table_options.get("date_order"))
    except Invalid as error:
        raise _bad_flag(flag, error) from None


def _days(source: MarketSource, since: When | None, until: When | None) -> tuple[float, float]:
    """The first and last day. A tenor counts from today, or from a first day that is later."""
    clock = source.home.market.clock

    def day(when: When, origin: float, flag: str) -> float:
        if source.valuation_date and not isinstance(when, date | Tenor):
            raise _bad_flag(flag, "give a date, or a tenor such as 2W")
        try:
            point = clock.add(origin, when) if isinstance(when, Tenor) else clock.point(when)
            clock.adjust(point)  # refuses a date beyond the calendar's range
        except Invalid as error:
            raise _bad_flag(flag, error) from None
        return point

    first = clock.today if since is None else day(since, clock.today, "since")
    last = day(Tenor(months=1) if until is None else until, max(first, clock.today), "until")
    if last < first:
        raise _bad_flag("until", f"{clock.label(last)} is before {clock.label(first)}; give a later day, or --since")
    return first, last


def _laid_out(entry: BookEntry, place: int, planner: BatchPlanner) -> BookDeal:
    """The deal with the warnings and the faults that its terms have in a price."""
    if entry.deal and entry.deal.solve:  # it could not be solved, and the planner says why
        return planner.admit(entry, place)
    try:
        source = planner.markets.of(entry)
        product = lay_out(entry, source)
    except InputError as error:
        return BookDeal(entry, place, error=error)
    assert entry.deal is not None
    unbooked = unbooked_on_curves(entry.deal, product, source.markets)
    return BookDeal(
        entry,
        place,
        market=str(source.path),
        currency=source.home.market.clock.conventions.currency,
        warnings=(*entry.warnings_on(source.markets), *product.warnings, *unbooked),
    )


def _diaries(jobs: Sequence[_Job]) -> list[list[Event] | Message]:
    return [attempted(partial(events_between, job.trade, job.markets, *job.days)) for job in jobs]


def _judged(deals: list[BookDeal], sources: dict[int, MarketSource], request: EventsRequest) -> list[BookDeal]:
    raise_if_none_priced(deals)
    strictness = request.strictness
    deals = failed_by_warnings(deals, strictness)
    if not strictness.markets:
        return deals
    return [
        deal if deal.error else failed_by_market(deal, strictness.unallowed(sources[deal.place].warnings))
        for deal in deals
    ]


def _row(deal: BookDeal, event: Event, markets: Markets) -> _Dated:
    clock = markets.domestic.clock
    currency = deal.currency
    if event.is_foreign and markets.foreign:
        currency = markets.foreign.clock.conventions.currency or "foreign"
    row = EventRow(
        id=deal.id,
        date=clock.label(event.day),
        kind=event.kind,
        amount=None if event.amount is None else deal.position * event.amount + 0.0,
        currency=currency,
        known=event.is_known,
        contingent=event.needs is not None,
        contingent_on=event.needs,
        name=event.name,
        rate=event.rate,
        effective_date=None if event.effective is None else clock.label(event.effective),
        place=deal.place,
    )
    return _Dated((round(event.day, 6), _KINDS.index(event.kind), deal.place), row)


def _in_order(diaries: Iterable[list[_Dated]]) -> list[EventRow]:
    return [each.row for each in sorted((each for diary in diaries for each in diary), key=lambda each: each.order)]


def _cash(events: Iterable[EventRow]) -> list[CashRow]:
    totals: dict[tuple[str, str | None], CashRow] = {}
    for event in events:
        if event["amount"] is None or event["contingent_on"] == "exercise":
            continue
        nothing = CashRow(date=event["date"], currency=event["currency"], amount=0.0, known=True, unless_exercised=0.0)
        total = totals.setdefault((event["date"], event["currency"]), nothing)
        if event["contingent"]:
            total["unless_exercised"] += event["amount"]
        else:
            total["amount"] += event["amount"]
            total["known"] &= event["known"]
    return list(totals.values())


def _groups(deals: Sequence[BookDeal], rows: dict[int, list[_Dated]], names: Sequence[str]) -> list[GroupCash]:
    members: dict[tuple[str, ...], list[BookDeal]] = {}
    for deal in deals if names else ():
        members.setdefault(deal.group(names), []).append(deal)
    return [
        GroupCash(
            tags=dict(zip(names, values, strict=True)),
            deals=sum(not deal.error for deal in group),
            failed=sum(bool(deal.error) for deal in group),
            cash=_cash(_in_order(rows.get(deal.place, []) for deal in group)),
        )
        for values, group in sorted(members.items())
    ]


def _listed(deal: BookDeal, events: int) -> ListedDeal:
    entry = deal.entry
    return ListedDeal(
        id=entry.id,
        type=entry.type,
        status="ok",
        file=str(entry.file),
        tags=entry.tags,
        market=deal.market,
        events=events,
        solved=entry.solved,
        warnings=list(map(str, deal.warnings)),
        messages=message_rows(deal.warnings),
    )
