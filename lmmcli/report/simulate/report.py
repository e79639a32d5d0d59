"""The report of `lmm simulate`: the paths' discount factors against the curve's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath

from lmmcli.report import audit
from lmmcli.report.contents import FlatTable, Page, Record
from lmmcli.report.notation import number, text
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.paths import MartingaleRow, SimulateResult
from lmmcli.wording import counted

MOST_DATES = 20


@dataclass(frozen=True)
class SimulateReport:
    result: SimulateResult

    def sheets(self, view: View) -> Iterator[Sheet]:
        yield _martingale_sheet(self.result, view)

    def csv(self, detail: bool) -> FlatTable:
        return FlatTable(list(MartingaleRow.__annotations__), self.result["martingale"])

    def tables(self) -> dict[str, FlatTable]:
        return {"Discount factors": self.csv(detail=True), **audit.tables(self.result, [self._run()], notes=[])}

    def page(self) -> Page:
        from lmmcli.report.simulate.charts import sections

        result = self.result
        return Page(
            title=audit.dated(f"Simulation of {PurePath(result['market']).name}", [result]),
            about=f"{counted(result['simulation']['paths'], 'path')} at {counted(result['times'], 'time')}",
            warnings=audit.page_warnings(result),
            sections=sections(result),
            sheets=self.sheets(View(detail=True, has_charts=True)),
            audit=audit.sheets(result, [self._run()]),
        )

    def _run(self) -> Record:
        files = {key: self.result[key] for key in ("market", "fingerprint", "archive")}
        return {**self.result["simulation"], **files}


def _martingale_sheet(result: SimulateResult, view: View) -> Sheet:
    dates = result["martingale"]
    remarks = []
    if len(dates) > MOST_DATES and not view.detail:
        worst = max(dates, key=lambda row: abs(row["simulated"] - row["curve"]))
        sample = dates[:: -math.ceil(len(dates) / MOST_DATES)]
        dates = [row for row in dates if row in sample or row is worst]
        remarks.append(f"{len(dates)} of {len(result['martingale'])} dates, the worst among them; --detail lists all.")
    remarks.append(audit.settings_remark(result["simulation"]))
    remarks.append(f"Written to {text(result['archive'])} ({result['bytes'] / 1e6:,.1f} MB)")
    rows = [
        [
            row["date"],
            number(row["curve"], 6),
            number(row["simulated"], 6),
            number(1e4 * (row["simulated"] - row["curve"]), 2, sign=True),
            number(1e4 * row["std_error"], 2),
        ]
        for row in dates
    ]
    columns = ["Date", "Curve", "Simulated", "Difference (bp)", "± s.e. (bp)"]
    return Sheet(title="Discount factors", columns=columns, rows=rows, remarks=remarks)
