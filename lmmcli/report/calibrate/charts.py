"""The charts of `lmm calibrate`."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from lmmcli.report.calibrate.sheets import Miss, by_grid_kind, curve_title, misses_by_title, smile_counts
from lmmcli.report.calibrate.vol_sheets import shown_vols
from lmmcli.report.charts import (
    BLUE,
    GREY,
    ORANGE,
    bars,
    finish,
    heat_map,
    new_figure,
    panel,
    series,
    stacked_panels,
)
from lmmcli.report.contents import Chart, Section
from lmmcli.report.grids import GridKind, quote_grid
from lmmcli.report.notation import capitalised, largest, vol_unit
from lmmcli.results.fit import CalibrateResult, CurveRows, ModelCharts, QuoteRow

MOST_PANELS = 12
_PANELS_ACROSS = 3

LEAST_ERROR = 0.05
"""The least span of an axis of errors, in vol points or bp. Any finer would make an exact fit look poor."""


def sections(result: CalibrateResult) -> Iterator[Section]:
    groups = by_grid_kind(result["fit"])
    fits: list[Chart] = []
    for kind, quotes in groups.items():
        if kind.is_smile and kind.has_two_axes:
            fits.append(_smiles(kind, quotes, groups.get(kind._replace(is_smile=False), [])))
        fits += _fit(kind, quotes)
    yield Section("Fit", fits, "An error is the model's vol less the market's." if fits else "No vols are quoted.")
    for side, model in result.get("charts", {}).items():
        curves = [_pillars(curve) for curve in result["curves"] if curve["side"] == side and len(curve["pillars"]) > 1]
        yield Section(capitalised(f"{side} curves".strip()), [*curves, _forwards(model), _zero_rates(model)])
        title = capitalised(f"{side} volatility and correlation".strip())
        if np.any(model["vols"]):
            yield Section(title, [_surface(model), _correlation(model)])
        else:
            yield Section(title, [], "Every rate's volatility is zero.")


def _fit(kind: GridKind, quotes: Sequence[QuoteRow]) -> Iterator[Chart]:
    if not kind.is_smile and not kind.has_two_axes:
        yield _term_structure(f"{capitalised(kind.name)} vols", quotes)
        return
    unit = vol_unit(quotes[0]["type"]).name
    for title, misses in misses_by_title(kind, quotes).items():
        if kind.has_two_axes:
            yield _error_map(title, kind, misses, unit)
        else:
            std_errors = series(miss.std_error for miss in misses)
            yield bars(
                title,
                [miss.quote["label"] for miss in misses],
                series(miss.size for miss in misses),
                std_errors=std_errors if np.isfinite(std_errors).any() else None,
                unit=f"Error ({unit})",
            )


def _error_map(title: str, kind: GridKind, misses: Sequence[Miss], unit: str) -> Chart:
    grid = quote_grid(kind, ((miss.quote["terms"], miss) for miss in misses))
    notes = []
    if all(miss.quote["role"] == "compared" for miss in misses):
        notes.append("These quotes are compared, not fitted.")
    if noise := largest(miss.std_error for miss in misses):
        notes.append(f"The largest s.e. is {noise:.2g} {unit}.")
    if sum(miss.size is not None for miss in misses) < len(grid.rows) * len(grid.columns):
        notes.append("A grey cell has no quote, or no vol from the model.")
    return finish(heat_map(grid, lambda miss: miss.size, f"Error ({unit})", LEAST_ERROR), title, " ".join(notes))


def _term_structure(title: str, quotes: Sequence[QuoteRow]) -> Chart:
    quotes = sorted(quotes, key=lambda quote: quote["expiry"])
    unit = vol_unit(quotes[0]["type"])
    times = series(quote["expiry"] for quote in quotes)
    market = unit.scale * series(quote["market_vol"] for quote in quotes)
    model = unit.scale * series(quote["model_vol"] for quote in quotes)
    simulated = unit.scale * series(quote["simulated_vol"] for quote in quotes)
    noise = unit.scale * series(quote["simulated_std_error"] for quote in quotes)
    vol_labels = {"normal": "Normal vol (bp)", "correlation": "Correlation (%)"}
    upper, lower = stacked_panels(
        "Maturity (years)" if quotes[0]["kind"] == "cap" else "Expiry (years)",
        vol_labels.get(quotes[0]["type"], "Black vol (%)"),
        f"Error ({unit.name})",
    )
    upper.plot(times, market, "o", color="black", fillstyle="none", markersize=6, label="Market")
    upper.plot(times, model, ".-", color=BLUE, label="Model")
    upper.update_datalim([(times[0], market[0] - 1), (times[0], market[0] + 1)])
    lower.axhline(0, color=GREY, linewidth=0.8)
    lower.plot(times, model - market, ".-", color=BLUE)
    lower.update_datalim([(times[0], -LEAST_ERROR), (times[0], LEAST_ERROR)])
    if np.isfinite(simulated).any():
        upper.plot(times, simulated, "x", color=ORANGE, label="Simulated, ±2 s.e.")
        lower.errorbar(times, simulated - market, 2 * noise, fmt="x", color=ORANGE, linewidth=1)
    return finish(upper, title)


def _pillars(curve: CurveRows) -> Chart:
    pillars = curve["pillars"]
    times = series(pillar["time"] for pillar in pillars)
    forwards = np.round(100 * series(pillar["forward"] for pillar in pillars), 8)
    inputs = np.round(100 * series(pillar["input"] for pillar in pillars), 8)
    axes = panel("Time (years)", "Rate (%)")
    axes.stairs(forwards, np.append(0.0, times), baseline=None, color=BLUE, lw=1.5, label="Forward")
    axes.plot(times, inputs, "o", color="black", fillstyle="none", markersize=5, label="Input")
    note = "Each forward runs from one pillar to the next, so a wrong input shows as a spike."
    return finish(axes, f"{curve_title(curve)} at its pillars", note)


def _forwards(model: ModelCharts) -> Chart:
    axes = panel("Time (years)", "Forward rate (%)")
    for (name, rates), colour, dashes in zip(model["forwards"].items(), (BLUE, ORANGE), ("-", "--"), strict=False):
        percent = np.round(100 * np.array(rates), 8)
        axes.stairs(percent, model["grid"], baseline=None, color=colour, ls=dashes, lw=1.5, label=f"{name} curve")
    return finish(axes, "Forwards", "Over each period of the grid.")


def _zero_rates(model: ModelCharts) -> Chart:
    axes = panel("Maturity (years)", "Zero rate (%)")
    for (name, rates), colour, dashes in zip(model["zero_rates"].items(), (BLUE, ORANGE), (".-", ".--"), strict=False):
        axes.plot(model["grid"][1:], np.round(100 * np.array(rates), 8), dashes, color=colour, label=f"{name} curve")
    return finish(axes, "Zero rates", "Continuously compounded.")


def _surface(model: ModelCharts) -> Chart:
    """A term rate is fixed when its period starts; an overnight rate moves until its period ends."""
    vols, unit = shown_vols(model)
    edges = model["grid"]
    is_fixed = np.tri(len(vols), k=model["first_random"] - 1, dtype=bool)
    axes = panel("Start of the rate (years)", "Calendar time (years)", 4.0)
    axes.grid(False)
    shown = np.ma.masked_array(np.round(vols, 8), is_fixed)
    mesh = axes.pcolormesh(edges, edges, shown, cmap="viridis", rasterized=True)
    axes.figure.colorbar(mesh, label=f"Vol ({unit})", aspect=30, pad=0.02)
    return finish(axes, "Instantaneous volatility", "Of each rate, until it is fixed.")


def _correlation(model: ModelCharts) -> Chart:
    matrix = np.array(model["correlation"]).round(8)
    edges = model["grid"][model["first_random"] :]
    moving = np.diag(matrix) > 0.5
    shown = np.ma.masked_array(matrix, ~np.outer(moving, moving))
    lowest = float(matrix[np.ix_(moving, moving)].min(initial=0.9))
    axes = panel("Start of the rate (years)", "Start of the rate (years)", 4.0)
    axes.grid(False)
    mesh = axes.pcolormesh(edges, edges, shown, cmap="cividis", vmin=lowest, vmax=1.0, rasterized=True)
    axes.figure.colorbar(mesh, label="Correlation", aspect=30, pad=0.02)
    note = "Over the first period, after the reduction to the model's factors."
    if not moving.all():
        note += " A rate with no volatility then is left blank."
    return finish(axes, "Correlation of the rates", note)


def _smiles(kind: GridKind, quotes: Sequence[QuoteRow], at_the_money: Sequence[QuoteRow]) -> Chart:
    """Each smile has a panel, or a spread of those that count do. `at_the_money` may hold other options too."""
    options = {(quote["terms"]["expiry"], quote["terms"]["tenor"]) for quote in quotes}
    centres = [quote for quote in at_the_money if (quote["terms"]["expiry"], quote["terms"]["tenor"]) in options]
    grid = quote_grid(kind, ((quote["terms"], quote) for quote in [*quotes, *centres]))
    rows = grid.rows
    if len(rows) > MOST_PANELS:
        rows = [row for row in rows if smile_counts(grid.row(row))] or rows
    places = np.linspace(0, len(rows) - 1, min(len(rows), MOST_PANELS)).round().astype(int)
    across = min(len(places), _PANELS_ACROSS)
    down = math.ceil(len(places) / across)
    figure = new_figure(0.9 + 1.6 * down)
    panels = [figure.add_subplot(down, across, count + 1) for count in range(len(places))]
    for axes, place in zip(panels, places, strict=True):
        _draw_smile(axes, kind, grid.row(rows[place]))
        axes.set_title(rows[place], fontsize="medium")
    figure.supxlabel("Strike less the forward (bp)" if kind.kind == "swaption" else "Strike (%)", fontsize="medium")
    figure.supylabel("Normal vol (bp)" if quotes[0]["type"] == "normal" else "Black vol (%)", fontsize="medium")

    notes = []
    if len(places) < len(grid.rows):
        notes.append(f"{len(places)} of the {len(grid.rows)} smiles, from the first to the last.")
    if any(not quote["weight"] for quote in quotes):
        notes.append("A grey quote counts in no fit: its strike is far out, or its smile is unsound.")
    fullest = max(panels, key=lambda axes: len(axes.get_legend_handles_labels()[1]))
    return finish(fullest, f"{capitalised(kind.name)}s", " ".join(notes))


def _draw_smile(axes: Axes, kind: GridKind, smile: Sequence[QuoteRow]) -> None:
    scale = vol_unit(smile[0]["type"]).scale
    strikes = (1e4 if kind.kind == "swaption" else 100.0) * series(quote["terms"]["strike_rate"] for quote in smile)
    market = scale * series(quote["market_vol"] for quote in smile)
    counts = np.array([quote["weight"] > 0 for quote in smile])
    axes.grid()
    axes.plot(strikes[counts], market[counts], "o", color="black", fillstyle="none", markersize=5, label="Market")
    axes.plot(strikes[~counts], market[~counts], "o", color=GREY, fillstyle="none", markersize=5)
    axes.plot(strikes, scale * series(quote["model_vol"] for quote in smile), "-", color=BLUE, label="Model")
    simulated = scale * series(quote["simulated_vol"] for quote in smile)
    if np.isfinite(simulated).any():
        axes.plot(strikes, simulated, "x", color=ORANGE, markersize=4, label="Simulated")
