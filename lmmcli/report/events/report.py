"""The report of `lmm events`: the diary, and the cash by day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lmmcli.report import audit
from lmmcli.report.contents import FlatTable, Page, Record, Section
from lmmcli.report.notation import NOTHING, largest, number, rate, text
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.events import CashRow, EventRow, EventsResult, GroupCash, ListedDeal
from lmmcli.results.prices import FailedDeal
from lmmcli.wording import counted

MOST_LINES = 200
"""What a screen shows of each table without --detail."""

_EVENT_COLUMNS = tuple(name for name in EventRow.__annotations__ if name != "place")
_CASH_COLUMNS = tuple(CashRow.__annotations__)
_DEAL_COLUMNS = ("type", "status", "error", "warnings", "codes", "file")
_CONTINGENT = {"exercise": "if exercised", "no_exercise": "unless exercised", None: ""}


@dataclass(frozen=True)
class EventsReport:
    result: EventsResult

    def sheets(self, view: View) -> Iterator[Sheet]:
        result = self.result
        most = None if view.detail or view.every_deal else MOST_LINES
        yield self._diary(most)
        yield _cash_sheet("Cash", [((), row) for row in result["cash"]], (), most)
        by_group = [(tuple(group["tags"].values()), row) for group in result["groups"] for row in group["cash"]]
        yield _cash_sheet("Cash by group", by_group, result["group_by"], most)
        failed = [[text(deal["id"]), audit.codes(deal)] for deal in result["results"] if deal["status"] == "error"]
        yield Sheet(title="Failed, and in no table above", columns=["Deal", "Codes"], rows=failed[:most], labels=2)

    def csv(self, detail: bool) -> FlatTable:
        """A row for each event, each deal that failed, and each day's cash of a group; with `detail`, of the book."""
        result = self.result
        failed = [self._deal_record(deal) for deal in result["results"] if deal["status"] == "error"]
        totals = [{**row, "status": "total"} for row in self._group_records()]
        if detail:
            totals += [{**row, "status": "book" if result["groups"] else "total"} for row in result["cash"]]
        columns = [*_EVENT_COLUMNS, *_DEAL_COLUMNS, *self._tag_columns(), "unless_exercised"]
        return FlatTable(columns, [*self._event_records(), *failed, *totals])

    def tables(self) -> dict[str, FlatTable]:
        result = self.result
        tags = self._tag_columns()
        groups = list(dict.fromkeys([*map(_column, result["group_by"]), *_CASH_COLUMNS]))
        return {
            "Events": FlatTable([*_EVENT_COLUMNS, "type", *tags], self._event_records()),
            "Cash": FlatTable(_CASH_COLUMNS, result["cash"]),
            "Cash by group": FlatTable(groups, self._group_records()),
            "Deals": FlatTable(["id", "events", *_DEAL_COLUMNS, *tags], map(self._deal_record, result["results"])),
            **audit.tables(result, result["runs"], []),
        }

    def page(self) -> Page:
        result = self.result
        deals = result["results"]
        return Page(
            title=audit.dated(f"Diary of {audit.book_name(deals)}", result["runs"]),
            about=f"{counted(len(result['events']), 'event')} of {counted(len(deals), 'deal')}, {self._days()}",
            failures=[deal["error"] for deal in deals if deal["status"] == "error"],
            warnings=audit.page_warnings(result, (deal for deal in deals if deal["status"] == "ok")),
            sections=self._sections(),
            sheets=self.sheets(View(detail=True, has_charts=True)),
            audit=audit.sheets(result, result["runs"]),
        )

    def _sections(self) -> Iterator[Section]:
        from lmmcli.report.charts import bars, series

        charts = []
        for currency in dict.fromkeys(row["currency"] for row in self.result["cash"]):
            rows = [row for row in self.result["cash"] if row["currency"] == currency]
            amounts = series(row["amount"] + row["unless_exercised"] for row in rows)
            title = f"Cash in {currency}" if currency else "Cash"
            charts.append(bars(title, [row["date"] for row in rows], amounts, unit=currency or "Amount"))
        if charts:
            yield Section("Cash by day", charts, "At today's forward rates, if no more rights are exercised.")

    def _days(self) -> str:
        return "; ".join(dict.fromkeys(f"from {run['since']} to {run['until']}" for run in self.result["runs"]))

    def _diary(self, most: int | None) -> Sheet:
        events = self.result["events"]
        title = f"Events {self._days()}"
        if not events:
            return Sheet(title=title, columns=["Events"], rows=[["None"]], leads=True)
        places = _places([event["amount"] for event in events])
        rows = [
            [
                *(event["date"], text(event["id"]), event["kind"], text(_what(event))),
                *(event["currency"] or NOTHING, _CONTINGENT[event["contingent_on"]], _figure(event, places)),
            ]
            for event in events[:most]
        ]
        remarks = ["~ marks a figure at today's forward rates."] if any("~" in row[-1] for row in rows) else []
        return Sheet(
            title=title,
            columns=["Date", "Deal", "Event", "Of", "Ccy", "Contingent", "Amount or rate"],
            rows=rows,
            remarks=remarks + _left_out(len(rows), len(events)),
            labels=6,
            expendable=["Ccy"] if len({event["currency"] for event in events}) == 1 else [],
            leads=True,
        )

    def _tag_columns(self) -> list[str]:
        names = [*(tag for deal in self.result["results"] for tag in deal["tags"]), *self.result["group_by"]]
        return [name for name in dict.fromkeys(map(_column, names)) if name not in (*_EVENT_COLUMNS, *_DEAL_COLUMNS)]

    def _deal_record(self, deal: ListedDeal | FailedDeal) -> Record:
        warnings = "; ".join(deal["warnings"]) if deal["status"] == "ok" else None
        tags = {_column(tag): value for tag, value in deal["tags"].items()}
        return {**deal, **tags, "warnings": warnings, "codes": audit.codes(deal)}

    def _event_records(self) -> Iterator[Record]:
        deals = [self._deal_record(deal) for deal in self.result["results"]]
        return ({**deals[event["place"]], **event} for event in self.result["events"])

    def _group_records(self) -> Iterator[Record]:
        return ({**_names(group), **row} for group in self.result["groups"] for row in group["cash"])


def _column(name: str) -> str:
    """A tag whose name is taken, such as `name`, is written as `tags.name`. A group's `type` is in the deals' own."""
    is_taken = name in (*_EVENT_COLUMNS, *_DEAL_COLUMNS, *_CASH_COLUMNS, "events")
    return f"tags.{name}" if is_taken and name not in ("type", "file") else name


def _names(group: GroupCash) -> Record:
    return {_column(name): value for name, value in group["tags"].items()}


def _what(event: EventRow) -> str:
    if event["kind"] == "decision":
        return f"{event['name']}, for {event['effective_date']}"
    return "" if event["name"] == event["kind"] else event["name"]


def _figure(event: EventRow, places: int) -> str:
    if event["amount"] is not None:
        figure = number(event["amount"], places)
    elif event["rate"] is not None:
        figure = f"{event['rate']:.6g}" if event["name"] == "exchange rate" else rate(event["rate"])
    else:
        return ""
    return figure if event["known"] else f"~{figure}"


def _places(amounts: Sequence[float | None]) -> int:
    return 2 if largest(amounts) >= 10 else 6


def _left_out(shown: int, count: int) -> list[str]:
    return [f"The first {shown:,} of {count:,}; --detail lists all."] if shown < count else []


def _cash_sheet(
    title: str, lines: Sequence[tuple[Sequence[str], CashRow]], names: Sequence[str], most: int | None
) -> Sheet:
    places = _places([row[key] for _, row in lines for key in ("amount", "unless_exercised")])
    rows = [
        [
            *(text(value) or NOTHING for value in values),
            *(row["date"], row["currency"] or NOTHING),
            ("" if row["known"] else "~") + number(row["amount"], places),
            number(row["unless_exercised"] or None, places),
        ]
        for values, row in lines[:most]
    ]
    return Sheet(
        title=title,
        columns=[*map(text, names), "Date", "Ccy", "Amount", "More, unless exercised"],
        rows=rows,
        remarks=_left_out(len(rows), len(lines)),
        labels=len(names) + 2,
    )
