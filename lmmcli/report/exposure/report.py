"""The report of `lmm exposure`."""

from collections.abc import Iterator
from dataclasses import dataclass

from lmmcli.report import audit
from lmmcli.report.contents import FlatTable, Page, Record
from lmmcli.report.exposure.sheets import exposure_sheets, sound_deals
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.exposure import DealExposure, ExposureFigures, ExposureResult, FailedSet, ProfileRow, SetExposure
from lmmcli.results.prices import FailedDeal
from lmmcli.wording import counted

_PROFILE_COLUMNS = tuple(ProfileRow.__annotations__)
_FIGURE_COLUMNS = tuple(name for name in ExposureFigures.__annotations__ if name != "profile")
_SET_COLUMNS = ("counterparty", "status", "currency", *_FIGURE_COLUMNS, "quantile", "pfe_measure", "error", "warnings")
_MORE_SET_COLUMNS = (
    "deals",
    "threshold",
    "minimum_transfer",
    "margin_period",
    "codes",
    "own_threshold",
    "balance",
    "independent_amount",
)
_DEAL_COLUMNS = ("netting_set", "id", "type", "status", *_FIGURE_COLUMNS, "error", "warnings", "file", "codes")


@dataclass(frozen=True)
class ExposureReport:
    result: ExposureResult

    def sheets(self, view: View) -> Iterator[Sheet]:
        return exposure_sheets(self.result, view)

    def csv(self, detail: bool) -> FlatTable:
        return FlatTable(["netting_set", *_PROFILE_COLUMNS, *_SET_COLUMNS, "deal", "codes"], self._csv_records(detail))

    def tables(self) -> dict[str, FlatTable]:
        result = self.result
        sets = [(self._set_record(each), each) for each in result["netting_sets"]]
        deals = [(_deal_record(deal, each["id"]), deal) for each in result["netting_sets"] for deal in each["deals"]]
        set_dates = (date for record, each in sets for date in _by_date(record, each))
        deal_dates = (date for record, deal in deals for date in _by_date(record, deal))
        return {
            "Netting sets": FlatTable(
                ["netting_set", *_SET_COLUMNS, *_MORE_SET_COLUMNS], [record for record, _ in sets]
            ),
            "Profiles": FlatTable(["netting_set", *_PROFILE_COLUMNS], set_dates),
            "Deals": FlatTable(_DEAL_COLUMNS, [record for record, _ in deals]),
            "Deal profiles": FlatTable(["netting_set", "id", *_PROFILE_COLUMNS], deal_dates),
            **audit.tables(result, result["runs"], result["notes"]),
        }

    def page(self) -> Page:
        from lmmcli.report.exposure.charts import MOST_CHARTS, sections

        result = self.result
        deals = [deal for netting_set in result["netting_sets"] for deal in netting_set["deals"]]
        return Page(
            title=audit.dated(f"Exposure of {audit.book_name(deals)}", result["runs"]),
            about=f"{counted(len(deals), 'deal')} in {counted(len(result['netting_sets']), 'netting set')}",
            failures=list(self.failures()),
            warnings=audit.page_warnings(result, self.sets_and_deals()),
            notes=result["notes"],
            sections=sections(result),
            sheets=self.sheets(View(detail=True, most_itemised=MOST_CHARTS, has_charts=True)),
            audit=audit.sheets(result, result["runs"]),
        )

    def failures(self) -> Iterator[str]:
        """The error of each deal and set. A set of one failed deal has nothing to add."""
        for netting_set in self.result["netting_sets"]:
            yield from (deal["error"] for deal in netting_set["deals"] if deal["status"] == "error")
            is_one_failed_deal = len(netting_set["deals"]) == 1 and not sound_deals(netting_set)
            if netting_set["status"] == "error" and not is_one_failed_deal:
                yield f"netting set {netting_set['id']}: {netting_set['error']}"

    def sets_and_deals(self) -> list[SetExposure | FailedSet | DealExposure]:
        """Each netting set, followed by those of its deals that have figures."""
        return [row for netting_set in self.result["netting_sets"] for row in (netting_set, *sound_deals(netting_set))]

    def _set_record(self, netting_set: SetExposure | FailedSet) -> Record:
        return {
            **netting_set,
            **(netting_set["collateral"] or {}),
            "netting_set": netting_set["id"],
            "deals": len(netting_set["deals"]),
            "quantile": self.result["quantile"],
            "warnings": "; ".join(netting_set["warnings"]),
            "codes": audit.codes(netting_set),
        }

    def _csv_records(self, with_deals: bool) -> Iterator[Record]:
        """A set has a row for each date, or one if it failed. The rows of its deals may follow."""
        for netting_set in self.result["netting_sets"]:
            record = self._set_record(netting_set)
            yield from _by_date(record, netting_set) or [record]
            shared = {key: record.get(key) for key in ("counterparty", "currency", "quantile", "pfe_measure")}
            for deal in netting_set["deals"] if with_deals else ():
                deal_record = {**shared, **_deal_record(deal, netting_set["id"]), "deal": deal["id"]}
                yield from _by_date(deal_record, deal) or [deal_record]


def _deal_record(deal: DealExposure | FailedDeal, netting_set: str) -> Record:
    warnings = deal["warnings"] if deal["status"] == "ok" else []
    return {**deal, "netting_set": netting_set, "warnings": "; ".join(warnings), "codes": audit.codes(deal)}


def _by_date(record: Record, figures: SetExposure | FailedSet | DealExposure | FailedDeal) -> list[Record]:
    return [{**record, **row} for row in figures["profile"]] if figures["status"] == "ok" else []
