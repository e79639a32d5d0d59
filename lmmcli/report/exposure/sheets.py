"""The sheets of `lmm exposure`: the netting sets, their deals alone, and their profiles."""

import math
from collections.abc import Iterator, Sequence

from lmmcli.report.audit import settings_remark
from lmmcli.report.notation import NOTHING, largest, number, shared_decimals, text
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.exposure import DealExposure, ExposureFigures, ExposureResult, FailedSet, ProfileRow, SetExposure
from lmmcli.wording import counted

MOST_SETS = 30
MOST_DEALS = 12
MOST_DATES = 12
MOST_PROFILES = 3
"""These four limit what a screen shows without --detail."""

_ERROR = "±s.e."
_HEADINGS = ("Value", "Peak PFE", "EEPE", "CVA", _ERROR, "DVA", _ERROR)


def measured(result: ExposureResult) -> list[SetExposure]:
    return [netting_set for netting_set in result["netting_sets"] if netting_set["status"] == "ok"]


def riskiest(netting_sets: Sequence[SetExposure], most: int | None) -> list[SetExposure]:
    """The sets with the greatest peak PFE, in the order given."""
    kept = {id(row) for row in sorted(netting_sets, key=lambda row: -row["peak_pfe"])[:most]}
    return [row for row in netting_sets if id(row) in kept]


def sound_deals(netting_set: SetExposure | FailedSet) -> list[DealExposure]:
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
    deals = [(netting_set["id"], deal) for netting_set in netting_sets for deal in sound_deals(netting_set)]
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
    """The profile up to the first date on which nothing is left."""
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
