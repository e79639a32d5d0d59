"""The charts of `lmm simulate`."""

from collections.abc import Iterator

import numpy as np

from lmmcli.report.charts import BLUE, GREY, finish, panel, series
from lmmcli.report.contents import Chart, Section
from lmmcli.results.paths import MartingaleRow, PathCharts, SimulateResult

_FAN_NOTES = {
    "Front rate": "The rate of the grid period that each time falls in.",
    "Last rate": "The forward rate of the grid's last period.",
}


def sections(result: SimulateResult) -> Iterator[Section]:
    if drawn := result.get("charts"):
        yield Section("Paths", [_fan(name, drawn) for name in drawn["fans"]])
    if result["martingale"]:
        yield Section("Martingale check", [_martingale(result["martingale"])])


def _fan(name: str, drawn: PathCharts) -> Chart:
    """The quantiles pair off from the outside in, around the median."""
    scale, unit = (1, "Domestic per unit of foreign") if name == "Exchange rate" else (100, "Rate (%)")
    levels = np.round(scale * np.array(drawn["fans"][name]), 8)  # [quantile, time]
    times = drawn["times"]
    quantiles = drawn["quantiles"]
    middle = len(quantiles) // 2
    axes = panel("Time (years)", unit)
    for k in range(middle):
        label = f"{quantiles[k]:.0%} to {quantiles[-1 - k]:.0%}"
        axes.fill_between(times, levels[k], levels[-1 - k], color=BLUE, alpha=0.15 * (k + 1), lw=0, label=label)
    axes.plot(times, levels[middle], color=BLUE, label="Median")
    axes.margins(x=0)
    return finish(axes, name, _FAN_NOTES.get(name, ""))


def _martingale(rows: list[MartingaleRow]) -> Chart:
    times = series(row["time"] for row in rows)
    band = np.round(2e4 * series(row["std_error"] for row in rows), 8)
    differences = np.round(1e4 * series(row["simulated"] - row["curve"] for row in rows), 8)
    axes = panel("Maturity (years)", "Simulated less curve (bp)")
    axes.fill_between(times, -band, band, color=GREY, alpha=0.2, linewidth=0, label="±2 s.e.")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(times, differences, ".-", color=BLUE, label="Difference")
    outside = int(np.sum(np.abs(differences) > band))
    note = f"Dates outside the band: {outside} of {len(rows)}. The dates share their paths, so they stray together."
    return finish(axes, "Discount factors against the curve", note)
