"""A fitted model's instantaneous vols, so that a bad shape is noticed without a chart."""

from collections.abc import Iterator, Sequence

from lmmcli.report.notation import number
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.fit import ModelCharts

BARS = "▁▂▃▄▅▆▇█"

_YEARS = (0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50)
_MOST_ROWS = 6


def fitted_vol_sheets(side: str, series: ModelCharts, view: View) -> Iterator[Sheet]:
    vols, unit = shown_vols(series)
    first = series["first_random"]
    steps = range(len(vols) - first)
    if not any(any(vols[step][step + first :]) for step in steps):
        return
    name = f"{side} vols".strip()
    yield _surface(f"Fitted {name} ({unit})", series, vols, view)
    lines = {
        "Today": vols[0][first:],
        "Fixing": [vols[step][step + first] for step in steps],
        "Last": [vols[step][-1] for step in steps],
    }
    yield Sheet(
        title=f"Shape of the {name}",
        columns=["Line", "A bar for each grid period", "Low", "High"],
        rows=[[label, _bars(line), number(min(line), 1), number(max(line), 1)] for label, line in lines.items()],
        remarks=["Each rate's vol today; each rate's as it fixes; and the last rate's over time."],
        labels=2,
    )


def shown_vols(series: ModelCharts) -> tuple[list[list[float]], str]:
    """The vols [step, rate], and their unit. A shifted rate's vol means little, so it is shown as a normal vol."""
    if not series["is_shifted"]:
        return [[100 * vol for vol in row] for row in series["vols"]], "% a year"
    levels = series["levels"]
    normal_vols = [[1e4 * vol * level for vol, level in zip(row, levels, strict=True)] for row in series["vols"]]
    return normal_vols, "bp a year, at today's rates"


def _surface(title: str, series: ModelCharts, vols: list[list[float]], view: View) -> Sheet:
    """A sample of the steps and the rates. The lowest and the highest are of every rate."""
    times = series["grid"]
    first = series["first_random"]
    count = len(vols) - first
    lags = _near_whole_years([time - times[first] for time in times[first:-1]])  # periods left until a rate fixes
    steps = list(range(count)) if view.detail else _near_whole_years(times[:count])
    if len(steps) > _MOST_ROWS and not view.detail:
        steps = steps[::2]
    rows = []
    for step in steps:
        alive = vols[step][step + first :]
        sample = [number(alive[lag], 1) if lag < len(alive) else "" for lag in lags]
        rows.append([_years(times[step]), *sample, number(min(alive), 1), number(max(alive), 1)])
    return Sheet(
        title=title,
        columns=["At", *(_years(times[first + lag] - times[first]) for lag in lags), "Low", "High"],
        rows=rows,
        remarks=["Time from today runs down, and a rate's time to its fixing runs across."],
    )


def _near_whole_years(times: Sequence[float]) -> list[int]:
    """The places of the times nearest to round years, or of every time in a short list."""
    if len(times) <= _MOST_ROWS:
        return list(range(len(times)))
    nearest = (min(range(len(times)), key=lambda place: abs(times[place] - years)) for years in _YEARS)
    return list(dict.fromkeys(nearest))


def _years(time: float) -> str:
    months = round(12 * time)
    if months % 12 and months < 24:
        return f"{months}M"
    return f"{months / 12:g}Y" if months % 3 == 0 else f"{months / 12:.1f}Y"


def _bars(values: Sequence[float]) -> str:
    """The bars rise from the lowest value to the highest, but a range under a tenth of the level is not stretched."""
    low = min(values)
    span = max(max(values) - low, 0.1 * max(values)) or 1.0
    return "".join(BARS[round((len(BARS) - 1) * (value - low) / span)] for value in values)
