"""The charts of `lmm calibrate`."""

from collections.abc import Iterator

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.report.charts import (
    BLUE,
    GREY,
    ORANGE,
    Chart,
    Section,
    bars,
    column,
    finish,
    heat_map,
    panel,
    stacked_panels,
    swaption_terms,
)
from lmmcli.report.formats import Result

_LEAST_ERROR = 0.05  # in vol points or bp: a scale any finer would make an exact fit look poor


def sections(result: Result) -> Iterator[Section]:
    groups: dict[tuple[str, str, str, bool], list[Result]] = {}
    for quote in result["fit"]:
        side = next((name for name in ("domestic", "foreign") if quote["label"].startswith(f"{name} ")), "")
        groups.setdefault((side, quote["kind"], quote["type"], quote["role"] == "smile"), []).append(quote)
    fits = [chart for (side, *_), quotes in groups.items() for chart in _fit(side, quotes)]
    yield Section("Fit", fits, "An error is the model's vol less the market's." if fits else "No vols are quoted.")
    if drawn := result.get("charts"):
        note = "These are the domestic currency's." * ("foreign" in result["model"])
        yield Section("Curves", [_forwards(drawn), _zero_rates(drawn)], note)
        if np.any(drawn["vols"]):
            yield Section("Volatility and correlation", [_surface(drawn), _correlation(drawn)], note)
        else:
            yield Section("Volatility and correlation", [], f"Every rate's volatility is zero. {note}")


def _unit(quote: Result) -> tuple[float, str]:
    return (1e4, "bp") if quote["type"] == "normal" else (100.0, "vol points")


def _fit(side: str, quotes: list[Result]) -> Iterator[Chart]:
    """Quotes of one kind and type, all at the money or all away from it."""
    kind, smile = quotes[0]["kind"], quotes[0]["role"] == "smile"
    name = f"{side} {kind}{' smile' * smile}".strip().capitalize().replace("Fx", "FX")
    matrix = all(swaption_terms(quote["label"]) for quote in quotes)
    if not smile and not matrix:
        yield _term_structure(f"{name} vols", quotes)
        return
    scale, unit = _unit(quotes[0])
    found = [(f"{name} errors", scale * column(quotes, "error"), None)]
    simulated = scale * (column(quotes, "simulated_vol") - column(quotes, "market_vol"))
    noise = scale * column(quotes, "simulated_std_error")
    checked = [(f"{name} errors by simulation", simulated, noise)] * bool(np.isfinite(simulated).any())
    for title, errors, std_errors in [*found, *checked]:
        if matrix or kind == "cap":
            yield _error_map(title, quotes, errors, std_errors)
        else:
            yield bars(title, [quote["label"] for quote in quotes], errors, std_errors, f"Error ({unit})")


def _cell(quote: Result) -> tuple[str, str]:
    terms = swaption_terms(quote["label"])
    if terms is None:
        return quote["label"].partition("cap ")[2].split()[0], f"{100 * quote['strike']:g}%"
    if quote["role"] == "smile":
        return f"{terms['expiry']}x{terms['tenor']}", terms["offset"] or "+0bp"
    return terms["expiry"], terms["tenor"]


def _error_map(title: str, quotes: list[Result], errors: Floats, std_errors: Floats | None) -> Chart:
    by_expiry = sorted(quotes, key=lambda quote: (quote["expiry"], quote["tenor"]))
    rows = list(dict.fromkeys(_cell(quote)[0] for quote in by_expiry))
    if quotes[0]["role"] == "smile":
        names = ("Maturity", "Strike") if quotes[0]["kind"] == "cap" else ("Swaption", "Strike less the forward")
        columns = sorted({_cell(quote)[1] for quote in quotes}, key=lambda strike: float(strike.rstrip("%bp")))
    else:
        names = ("Expiry", "Tenor")
        columns = list(dict.fromkeys(_cell(quote)[1] for quote in sorted(quotes, key=lambda quote: quote["tenor"])))
    cells, unit = dict(zip(map(_cell, quotes), errors.tolist(), strict=True)), _unit(quotes[0])[1]
    notes = ["These quotes are compared, not fitted."] * all(quote["role"] == "compared" for quote in quotes)
    if std_errors is not None:
        notes.append(f"The largest s.e. is {np.nan_to_num(std_errors).max():.2g} {unit}.")
    if np.isfinite(errors).sum() < len(rows) * len(columns):
        notes.append("A grey cell has no quote, or no vol from the model.")
    return finish(heat_map(cells, rows, columns, (*names, f"Error ({unit})"), _LEAST_ERROR), title, " ".join(notes))


def _term_structure(title: str, quotes: list[Result]) -> Chart:
    quotes = sorted(quotes, key=lambda quote: quote["expiry"])
    (scale, unit), times = _unit(quotes[0]), column(quotes, "expiry")
    market, model, simulated, noise = (
        scale * column(quotes, key) for key in ("market_vol", "model_vol", "simulated_vol", "simulated_std_error")
    )
    upper, lower = stacked_panels(
        "Maturity (years)" if quotes[0]["kind"] == "cap" else "Expiry (years)",
        "Normal vol (bp)" if unit == "bp" else "Black vol (%)",
        f"Error ({unit})",
    )
    upper.plot(times, market, "o", color="black", fillstyle="none", markersize=6, label="Market")
    upper.plot(times, model, ".-", color=BLUE, label="Model")
    upper.update_datalim([(times[0], market[0] - 1), (times[0], market[0] + 1)])
    lower.axhline(0, color=GREY, linewidth=0.8)
    lower.plot(times, model - market, ".-", color=BLUE)
    lower.update_datalim([(times[0], -_LEAST_ERROR), (times[0], _LEAST_ERROR)])
    if np.isfinite(simulated).any():
        upper.plot(times, simulated, "x", color=ORANGE, label="Simulated, ±2 s.e.")
        lower.errorbar(times, simulated - market, 2 * noise, fmt="x", color=ORANGE, linewidth=1)
    return finish(upper, title)


def _forwards(drawn: Result) -> Chart:
    axes = panel("Time (years)", "Forward rate (%)")
    for (name, rates), colour, dashes in zip(drawn["forwards"].items(), (BLUE, ORANGE), ("-", "--"), strict=False):
        percent = np.round(100 * np.array(rates), 8)
        axes.stairs(percent, drawn["grid"], baseline=None, color=colour, ls=dashes, lw=1.5, label=f"{name} curve")
    return finish(axes, "Forwards", "Over each period of the grid.")


def _zero_rates(drawn: Result) -> Chart:
    axes = panel("Maturity (years)", "Zero rate (%)")
    for (name, rates), colour, dashes in zip(drawn["zero_rates"].items(), (BLUE, ORANGE), (".-", ".--"), strict=False):
        axes.plot(drawn["grid"][1:], np.round(100 * np.array(rates), 8), dashes, color=colour, label=f"{name} curve")
    return finish(axes, "Zero rates", "Continuously compounded.")


def _surface(drawn: Result) -> Chart:
    """A term rate is fixed when its period starts; an overnight rate moves until its period ends."""
    vols, edges = np.round(100 * np.array(drawn["vols"]), 8), drawn["grid"]
    fixed = np.tri(len(vols), k=drawn["first_random"] - 1, dtype=bool)
    axes = panel("Start of the rate (years)", "Calendar time (years)", 4.0)
    axes.grid(False)
    mesh = axes.pcolormesh(edges, edges, np.ma.masked_array(vols, fixed), cmap="viridis", rasterized=True)
    axes.figure.colorbar(mesh, label="Vol (% a year)", aspect=30, pad=0.02)
    return finish(axes, "Instantaneous volatility", "Of each rate plus its shift, until the rate is fixed.")


def _correlation(drawn: Result) -> Chart:
    matrix, edges = np.array(drawn["correlation"]).round(8), drawn["grid"][drawn["first_random"] :]
    moving = np.diag(matrix) > 0.5
    shown = np.ma.masked_array(matrix, ~np.outer(moving, moving))
    lowest = float(matrix[np.ix_(moving, moving)].min(initial=0.9))
    axes = panel("Start of the rate (years)", "Start of the rate (years)", 4.0)
    axes.grid(False)
    mesh = axes.pcolormesh(edges, edges, shown, cmap="cividis", vmin=lowest, vmax=1.0, rasterized=True)
    axes.figure.colorbar(mesh, label="Correlation", aspect=30, pad=0.02)
    notes = ["Over the first period, after the reduction to the model's factors."]
    notes += ["A rate with no volatility then is left blank."] * (not moving.all())
    return finish(axes, "Correlation of the rates", " ".join(notes))
