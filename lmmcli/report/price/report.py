"""The report of `lmm price`."""

from collections.abc import Iterator
from dataclasses import dataclass

from lmmcli.report import audit
from lmmcli.report.contents import FlatTable, Page
from lmmcli.report.notation import decimals, number
from lmmcli.report.price import records
from lmmcli.report.price.portfolios import priced
from lmmcli.report.price.sheets import price_sheets
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.prices import PriceResult
from lmmcli.wording import counted

MOST_ITEMISED = 50
"""The most deals whose own ladders and cash flows are on the page."""


@dataclass(frozen=True)
class PriceReport:
    result: PriceResult

    def sheets(self, view: View) -> Iterator[Sheet]:
        return price_sheets(self.result, view)

    def csv(self, detail: bool) -> FlatTable:
        return FlatTable(records.csv_columns(self.result), records.csv_records(self.result))

    def tables(self) -> dict[str, FlatTable]:
        return records.tables(self.result) | audit.tables(self.result, self.result["runs"], self.result["notes"])

    def page(self) -> Page:
        from lmmcli.report.price.charts import sections

        result = self.result
        deals = priced(result["results"])
        itemised = sum("greeks" in deal or "flows" in deal for deal in deals)
        abridgement = (
            f"Ladders and cash flows are tabled for the {MOST_ITEMISED} largest of {itemised:,} deals. "
            "The totals cover every deal, and the JSON, CSV and .xlsx outputs have each one's figures."
        )
        return Page(
            title=audit.dated(f"Prices of {audit.book_name(result['results'])}", result["runs"]),
            about=" · ".join(self._headlines()),
            failures=list(self._failures()),
            warnings=audit.page_warnings(result, deals),
            notes=result["notes"],
            sections=sections(result),
            sheets_note=abridgement if itemised > MOST_ITEMISED else "",
            sheets=self.sheets(View(detail=True, most_itemised=MOST_ITEMISED, has_charts=True)),
            audit=audit.sheets(result, result["runs"]),
        )

    def _headlines(self) -> Iterator[str]:
        rows = self.result["results"]
        failed = len(rows) - len(priced(rows))
        yield f"{counted(len(rows) - failed, 'deal')} priced" + (f", {failed:,} failed" if failed else "")
        for total in self.result["totals"]:
            places = decimals(total["price"], total["std_error"])
            amount = f"{number(total['price'], places)} ± {number(total['std_error'], places)}"
            yield f"total {amount} {total['currency'] or ''}".strip()

    def _failures(self) -> Iterator[str]:
        for deal in self.result["results"]:
            if deal["status"] == "error":
                yield f"{deal['id']}: {deal['error']}"
                continue
            for scenario in deal.get("scenarios", []):
                if "error" in scenario:
                    yield f"{deal['id']}, in the scenario {scenario['name']}: {scenario['error']}"
        days = (
            day for total in (*self.result["totals"], *self.result["groups"]) for day in total.get("worst_days", [])
        )
        yield from dict.fromkeys(f"The move to {day['date']}: {day['error']}" for day in days if "error" in day)
