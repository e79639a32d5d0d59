"""The charts of `lmm exposure`."""

from collections.abc import Iterator

from lmmcli.report.charts import BLUE, GREEN, GREY, ORANGE, bars, finish, in_thousands, panel, series
from lmmcli.report.contents import Chart, Section
from lmmcli.report.exposure.sheets import live_profile, measured, riskiest
from lmmcli.results.exposure import ExposureResult, SetExposure

MOST_CHARTS = 50


def sections(result: ExposureResult) -> Iterator[Section]:
    netting_sets = measured(result)
    drawn = riskiest(netting_sets, MOST_CHARTS)
    note = "What we may be owed is above the axis, and what we may owe is below. Bands are ±2 s.e."
    if len(drawn) < len(netting_sets):
        note += f" These are the {len(drawn)} sets with most PFE, of {len(netting_sets):,}."
    if drawn:
        yield Section("Profiles", [_profile(netting_set, result["quantile"]) for netting_set in drawn], note)
    with_cva = [netting_set for netting_set in netting_sets if netting_set["cva"] is not None]
    if len(with_cva) > 1 and len({netting_set["currency"] for netting_set in with_cva}) == 1:
        chart = bars(
            "CVA by netting set",
            [netting_set["id"] for netting_set in with_cva],
            series(netting_set["cva"] for netting_set in with_cva),
            unit=with_cva[0]["currency"] or "CVA",
            std_errors=series(netting_set["cva_std_error"] for netting_set in with_cva),
        )
        yield Section("Adjustments", [chart])


def _profile(netting_set: SetExposure, quantile: float) -> Chart:
    rows = live_profile(netting_set)
    times = series(row["time"] for row in rows)
    axes = panel("Years", netting_set["currency"] or "Exposure")
    curves = [
        (f"PFE {100 * quantile:g}%", ORANGE, [(row["pfe"], row["pfe_std_error"]) for row in rows]),
        ("EPE", BLUE, [(row["epe"], row["epe_std_error"]) for row in rows]),
        ("ENE", GREEN, [(-row["ene"], row["ene_std_error"]) for row in rows]),
    ]
    axes.axhline(0, color=GREY, linewidth=0.8)
    for label, colour, points in curves:
        values = series(value for value, _ in points)
        band = 2 * series(error for _, error in points)
        axes.fill_between(times, values - band, values + band, color=colour, alpha=0.25, linewidth=0)
        axes.plot(times, values, ".-" if len(rows) < 25 else "-", color=colour, label=label)
    axes.plot(times, series(row["effective_ee"] for row in rows), "--", color=GREY, linewidth=1, label="Effective EE")
    axes.margins(x=0)
    in_thousands(axes.yaxis)
    return finish(axes, netting_set["id"], _terms(netting_set))


def _terms(netting_set: SetExposure) -> str:
    collateral = netting_set["collateral"]
    if collateral is None:
        return "No collateral."
    terms = [f"Threshold {collateral['threshold']:,.12g}"]
    if collateral["own_threshold"] != collateral["threshold"]:
        terms.append(f"ours {collateral['own_threshold']:,.12g}")
    terms += [
        f"minimum transfer {collateral['minimum_transfer']:,.12g}",
        f"margin period {collateral['margin_period']}",
    ]
    held = {"balance": collateral["balance"], "independent amount": collateral["independent_amount"]}
    terms += [f"{name} {amount:,.12g}" for name, amount in held.items() if amount]
    return ", ".join(terms) + "."
