"""The report of `lmm calibrate`."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath

from lmmcli.report import audit
from lmmcli.report.calibrate.sheets import fit_sheets
from lmmcli.report.contents import FlatTable, Page, Record
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.fit import CalibrateResult, ErrorSummary, PillarRow
from lmmcli.wording import counted

_FIT_COLUMNS = (
    *("label", "market_vol", "model_vol", "error", "type", "kind", "role", "expiry", "tenor", "strike", "weight"),
    *("simulated_vol", "simulated_std_error"),
)


@dataclass(frozen=True)
class CalibrateReport:
    result: CalibrateResult

    def sheets(self, view: View) -> Iterator[Sheet]:
        return fit_sheets(self.result, view)

    def csv(self, detail: bool) -> FlatTable:
        return FlatTable(_FIT_COLUMNS, self.result["fit"])

    def tables(self) -> dict[str, FlatTable]:
        result = self.result
        pillars = [{**curve, "curve": curve["name"], **row} for curve in result["curves"] for row in curve["pillars"]]
        return {
            "Fit": self.csv(detail=True),
            "Fit errors": FlatTable(list(ErrorSummary.__annotations__), result["summary"]),
            "Curves": FlatTable(["side", "curve", *PillarRow.__annotations__], pillars),
            **audit.tables(result, [self._run()], result["notes"]),
        }

    def page(self) -> Page:
        from lmmcli.report.calibrate.charts import sections

        result = self.result
        return Page(
            title=audit.dated(f"Calibration of {PurePath(result['market']).name}", [result]),
            about=f"{counted(len(result['fit']), 'quote')} · method {result['method']}",
            warnings=audit.page_warnings(result),
            notes=result["notes"],
            sections=sections(result),
            sheets=self.sheets(View(detail=True, has_charts=True)),
            audit=audit.sheets(result, [self._run()]),
        )

    def _run(self) -> Record:
        files = {key: self.result[key] for key in ("market", "fingerprint", "parameter_file")}
        return {**self.result.get("simulation", {}), **files}
