"""The result of `exposure` as tables, as flat records and as a workbook's sheets."""

import math
from collections.abc import Iterator, Sequence

from lmmcli.report.formats import NOTHING, largest, number, shared_decimals, text
from lmmcli.report.records import Record
from lmmcli.report.sheet import Sheet, View
from lmmcli.report.tables_paths import settings_remark
from lmmcli.results.exposure import DealExposure, ExposureFigures, ExposureResult, FailedSet, ProfileRow, SetExposure
from lmmcli.wording import counted

MOST_SETS = 30
MOST_DEALS = 12
MOST_DATES = 12
MOST_PROFILES = 3
"""On a screen, without --detail."""

PROFILE_COLUMNS = tuple(ProfileRow.__annotations__)
FIGURE_COLUMNS = tuple(name for name in ExposureFigures.__annotations__ if name != "profile")
SET_COLUMNS = ("counterparty", "status", "currency", *FIGURE_COLUMNS, "quantile", "pfe_measure", "error", "warnings")
DEAL_COLUMNS = ("netting_set", "id", "type", "status", *FIGURE_COLUMNS, "error", "warnings", "file")
CSV_COLUMNS = ("netting_set", *PROFILE_COLUMNS, *SET_COLUMNS, "deal")

_ERROR = "±s.e."
_HEADINGS = ("Value", "Peak PFE", "EEPE", "CVA", _ERROR, "DVA", _ERROR)


def measured(result: ExposureResult) -> list[SetExposure]:
    return [netting_set for netting_set in result["netting_sets"] if netting_set["status"] == "ok"]


def riskiest(netting_sets: Sequence[SetExposure], most: int | None) -> list[SetExposure]:
    """Those with the greatest peak PFE, in the order given."""
    kept = {id(row) for row in sorted(netting_sets, key=lambda row: -row["peak_pfe"])[:most]}
    return [row for row in netting_sets if id(row) in kept]


def messages(result: ExposureResult) -> tuple[list[str], dict[str, list[str]]]:
    """The errors; and each warning of a set or a deal, with the ids of all that have it."""
    errors = []
    ids_by_warning: dict[str, list[str]] = {}
    for netting_set in result["netting_sets"]:
        errors += [deal["error"] for deal in netting_set["deals"] if deal["status"] == "error"]
        is_one_failed_deal = len(netting_set["deals"]) == 1 and not _sound_deals(netting_set)
        if netting_set["status"] == "error" and not is_one_failed_deal:
            errors.append(f"netting set {netting_set['id']}: {netting_set['error']}")
        for warning in netting_set["warnings"]:
            ids_by_warning.setdefault(warning, []).append(netting_set["id"])
        for deal in _sound_deals(netting_set):
            for warning in deal["warnings"]:
                ids_by_warning.setdefault(warning, []).append(deal["id"])
    return errors, ids_by_warning


def _sound_deals(netting_set: SetExposure | FailedSet) -> list[DealExposure]:
    return [deal for deal in netting_set["deals"] if deal["status"] == "ok"]


def exposure_sheets(result: ExposureResult, view: View) -> Iterator[Sheet]:
    yield _sets_sheet(result, view)
    netted = [row for row in result["netting_sets"] if len(row["deals"]) > 1 or row["collateral"]]
    if view.detail or view.every_deal or sum(len(row["deals"]) for row in netted) <= MOST_DEALS:
        yield _deals_sheet(netted)
    if view.detail or len(measured(result)) <= MOST_PROFILES:
        for netting_set in riskiest(measured(result), view.most_itemised):
            yield _profile_sheet(netting_set, result["quantile"], view)


def _sets_sheet(result: ExposureResult, view: View) -> Sheet:
    every_set = measured(result)
    shown = every_set if view.detail or view.every_deal else riskiest(every_set, MOST_SETS)
    in_one_currency = len({row["currency"] for row in every_set}) == 1
    places = _places(every_set)
    rows = []
    for row in shown:
        currency = None if in_one_currency else row["currency"]
        rows.append([*_names(row, currency), *_cells(row, places)])
    failed = [row for row in result["netting_sets"] if row["status"] == "error"]
    for failure in failed if view.detail or view.every_deal else failed[:MOST_SETS]:
        rows.append([*_names(failure, None), "failed", *[NOTHING] * (len(_HEADINGS) - 1)])
    remarks = []
    if len(rows) < len(result["netting_sets"]):
        remarks.append(f"The {len(shown)} with most PFE, of {counted(len(result['netting_sets']), 'set')}.")
    if collateralised := sum(row["collateral"] is not None for row in shown):
        remarks.append(f"Exposure is after collateral in {counted(collateralised, 'set')}.")
    measures = " or ".join(dict.fromkeys(row["pfe_measure"] for row in every_set))
    if measures:
        remarks.append(f"PFE is the {100 * result['quantile']:g}% quantile in the {measures} measure.")
    remarks += dict.fromkeys(map(settings_remark, result["runs"]))
    if not view.detail:
        remarks.append("--detail lists every set, deal and date.")
    currency = every_set[0]["currency"] if in_one_currency else None
    return Sheet(
        title=f"Netting sets ({currency})" if currency else "Netting sets",
        columns=["Set", "Party", "Ccy", "Deals", *_HEADINGS],
        rows=rows,
        remarks=remarks,
        labels=3,
        expendable=["Deals", "Party"],
        leads=True,
    )


def _names(row: SetExposure | FailedSet, currency: str | None) -> list[str]:
    return [text(row["id"]), text(row["counterparty"] or NOTHING), currency or NOTHING, f"{len(row['deals']):,}"]


def _deals_sheet(netting_sets: Sequence[SetExposure | FailedSet]) -> Sheet:
    deals = [(netting_set["id"], deal) for netting_set in netting_sets for deal in _sound_deals(netting_set)]
    places = _places([deal for _, deal in deals])
    return Sheet(
        title="Each deal alone, with no collateral",
        columns=["Deal", "Set", *_HEADINGS],
        rows=[[text(deal["id"]), text(name), *_cells(deal, places)] for name, deal in deals],
        labels=2,
        expendable=["Set"],
    )


def _places(rows: Sequence[ExposureFigures]) -> tuple[int, int]:
    """The decimals of exposures, and of adjustments."""
    exposures = shared_decimals((figure for row in rows for figure in (row["value"], row["peak_pfe"])), 5)
    adjustments = shared_decimals((figure for row in rows for figure in (row["cva"], row["dva"])), 4)
    return exposures, min(adjustments, exposures + 3)


def _cells(row: ExposureFigures, places: tuple[int, int]) -> list[str]:
    exposures = (row["value"], row["peak_pfe"], row["eepe"])
    adjustments = (row["cva"], row["cva_std_error"], row["dva"], row["dva_std_error"])
    return [
        *(number(figure, places[0]) for figure in exposures),
        *(number(figure, places[1]) for figure in adjustments),
    ]


def live_profile(figures: ExposureFigures) -> list[ProfileRow]:
    """Up to the first of the dates on which nothing is left."""
    profile = figures["profile"]
    last_live = max((place for place, row in enumerate(profile) if row["epe"] or row["ene"]), default=len(profile))
    return profile[: last_live + 2]


def _profile_sheet(netting_set: SetExposure, quantile: float, view: View) -> Sheet:
    profile = live_profile(netting_set)
    shown = profile
    remarks = ["EPE and ENE are discounted; the others are not."]
    if len(profile) > MOST_DATES and not view.detail:
        stride = math.ceil(len(profile) / MOST_DATES)
        peak = netting_set["peak_pfe_date"]
        shown = [row for place, row in enumerate(profile) if place % stride == 0 or row["date"] == peak]
        remarks.append(f"{len(shown)} of {len(profile)} dates.")
    size = largest(figure for row in profile for figure in (row["ene"], row["ee"], row["pfe"]))
    places = shared_decimals([size], 5)
    rows = []
    for row in shown:
        discounted = (row["epe"], row["epe_std_error"], row["ene"], row["ene_std_error"])
        undiscounted = (row["ee"], row["effective_ee"], row["pfe"], row["pfe_std_error"])
        rows.append([row["date"], *(number(figure, places) for figure in (*discounted, *undiscounted))])
    return Sheet(
        title=f"Profile of {text(netting_set['id'])}",
        columns=["Date", "EPE", _ERROR, "ENE", _ERROR, "EE", "Effective EE", f"PFE {100 * quantile:g}%", _ERROR],
        rows=rows,
        remarks=remarks,
        expendable=["EE"],
    )


def set_record(netting_set: SetExposure | FailedSet, result: ExposureResult) -> Record:
    return {
        **netting_set,
        **(netting_set["collateral"] or {}),
        "netting_set": netting_set["id"],
        "deals": len(netting_set["deals"]),
        "quantile": result["quantile"],
        "warnings": "; ".join(netting_set["warnings"]),
    }


def csv_records(result: ExposureResult, with_deals: bool) -> Iterator[Record]:
    """A row for each set and date; one for a set that failed; and perhaps those of each deal after its set's."""
    for netting_set in result["netting_sets"]:
        record = set_record(netting_set, result)
        yield from _by_date(record)
        if with_deals:
            shared = {key: record.get(key) for key in ("counterparty", "currency", "quantile", "pfe_measure")}
            for deal in deal_records(netting_set):
                yield from _by_date({**shared, **deal, "deal": deal["id"]})


def _by_date(record: Record) -> Iterator[Record]:
    for row in record.get("profile", [{}]):
        yield {**record, **row}


def deal_records(netting_set: SetExposure | FailedSet) -> Iterator[Record]:
    for deal in netting_set["deals"]:
        warnings = deal["warnings"] if deal["status"] == "ok" else []
        yield {**deal, "netting_set": netting_set["id"], "warnings": "; ".join(warnings)}


def worksheet_records(result: ExposureResult) -> Iterator[tuple[str, Sequence[str], Sequence[Record]]]:
    """Each sheet's title, columns and rows."""
    sets = [set_record(netting_set, result) for netting_set in result["netting_sets"]]
    deals = [deal for netting_set in result["netting_sets"] for deal in deal_records(netting_set)]
    terms = ("deals", "threshold", "minimum_transfer", "margin_period")
    yield "Netting sets", ["netting_set", *SET_COLUMNS, *terms], sets
    set_dates = [{"netting_set": record["id"], **row} for record in sets for row in record.get("profile", [])]
    yield "Profiles", ["netting_set", *PROFILE_COLUMNS], set_dates
    yield "Deals", DEAL_COLUMNS, deals
    deal_dates = [{**deal, **row} for deal in deals for row in deal.get("profile", [])]
    yield "Deal profiles", ["netting_set", "id", *PROFILE_COLUMNS], deal_dates
