"""The report of `lmm explain`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from lmmcli.report import audit
from lmmcli.report.contents import FlatTable, Page, Record
from lmmcli.report.explain.sheets import explain_sheets
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.explain import STEPS, ExplainedDeal, ExplainResult, GroupPnl, PnlFigures, PnlTotal
from lmmcli.results.prices import FailedDeal
from lmmcli.wording import counted

_GREEKS = ("delta", "gamma", "vega", "smile")
_FIGURE_COLUMNS = (
    *("start", "end", "cash", "pnl", "std_error", *STEPS, *_GREEKS, "unexplained"),
    *(f"{step}_std_error" for step in STEPS),
)
_DEAL_COLUMNS = (
    *("id", "type", "status", "currency", "change", *_FIGURE_COLUMNS),
    *("error", "warnings", "file", "from_date", "to_date", "version"),
)
_COUNTS = ("deals", "failed")


@dataclass(frozen=True)
class ExplainReport:
    result: ExplainResult

    def sheets(self, view: View) -> Iterator[Sheet]:
        return explain_sheets(self.result, view)

    def csv(self, detail: bool) -> FlatTable:
        """A row for each deal, and then for each group, whose `status` is `total`."""
        result = self.result
        records = [*map(self._deal_record, result["results"]), *map(self._total_record, result["groups"])]
        counts = _COUNTS if result["groups"] else ()
        return FlatTable([*_DEAL_COLUMNS, *counts, *self._tag_columns(), "codes"], records)

    def tables(self) -> dict[str, FlatTable]:
        result = self.result
        tags = self._tag_columns()
        total_columns = ["currency", *_COUNTS, *_FIGURE_COLUMNS]
        return {
            "P&L": FlatTable([*_DEAL_COLUMNS, *tags, "codes"], map(self._deal_record, result["results"])),
            "Totals": FlatTable(total_columns, map(self._total_record, result["totals"])),
            "Groups": FlatTable(
                list(dict.fromkeys([*map(self._column, result["group_by"]), *total_columns])),
                map(self._total_record, result["groups"]),
            ),
            **audit.tables(result, result["runs"], result["notes"]),
        }

    def page(self) -> Page:
        from lmmcli.report.explain.charts import sections

        result = self.result
        rows = result["results"]
        markets = f"from {result['from_market']['market']} to {result['to_market']['market']}"
        return Page(
            title=f"P&L of {audit.book_name(row for row in rows if row.get('change') != 'removed')}",
            about=f"{counted(len(rows), 'deal')}, {markets}",
            failures=[row["error"] for row in rows if row["status"] == "error"],
            warnings=audit.page_warnings(result, (row for row in rows if row["status"] == "ok")),
            notes=result["notes"],
            sections=sections(result),
            sheets=self.sheets(View(detail=True, has_charts=True)),
            audit=audit.sheets(result, result["runs"]),
        )

    def _tag_columns(self) -> list[str]:
        names = [*(tag for row in self.result["results"] for tag in row["tags"]), *self.result["group_by"]]
        return [column for column in dict.fromkeys(map(self._column, names)) if column not in _DEAL_COLUMNS]

    def _column(self, name: str) -> str:
        """A tag whose name is taken, such as `model`, is written as `tags.model`. A group's `type` is in the deals'."""
        is_taken = name in (*_DEAL_COLUMNS, *_COUNTS, "codes")
        return f"tags.{name}" if is_taken and name not in ("type", "currency", "file") else name

    def _shared(self, tags: dict[str, str]) -> Record:
        return {
            "from_date": self.result["from_market"]["valuation_date"],
            "to_date": self.result["to_market"]["valuation_date"],
            "version": self.result["version"],
            **{self._column(name): value for name, value in tags.items()},
        }

    def _deal_record(self, deal: ExplainedDeal | FailedDeal) -> Record:
        record = {**deal, **self._shared(deal["tags"]), "codes": audit.codes(deal)}
        if deal["status"] == "error":
            return record
        return {**record, **_parts(deal), "warnings": "; ".join(deal["warnings"])}

    def _total_record(self, total: PnlTotal | GroupPnl) -> Record:
        tags: dict[str, str] = cast(GroupPnl, total).get("tags", {})
        return {**total, **_parts(total), **self._shared(tags), "status": "total"}


def _parts(figures: PnlFigures) -> Record:
    """A column for each step and for each Greek. A step that is predicted has the one value as both."""
    return {
        **{part["name"]: part["value"] for part in figures["predicted"]},
        **{step["name"]: step["value"] for step in figures["steps"]},
        **{f"{step['name']}_std_error": step["std_error"] for step in figures["steps"]},
    }
