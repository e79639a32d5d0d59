"""What the charts of every command share: the style, bars, heat maps, and the way to SVG."""

import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lmmcli.arrays import Floats
from lmmcli.report.contents import Chart
from lmmcli.report.grids import Cell, QuoteGrid
from lmmcli.report.notation import number, printable

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#59636e"  # the first three are Okabe and Ito's
MOST_BARS = 24
_SUFFIXES = ((1e9, "bn"), (1e6, "m"), (1.0, ""))
_WIDTH = 5.6  # inches; a chart is one panel, so that it can be read on a narrow window
_STYLE: dict[str, Any] = {
    "svg.hashsalt": "lmm",
    "svg.fonttype": "none",  # the browser sets the text, and has more scripts than matplotlib's font
    "text.parse_math": False,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
    "axes.edgecolor": "#aab2bb",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "lines.markersize": 4,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Charts are drawn inside this. The user's matplotlibrc has no say, and is as it was afterwards."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


def shortened(label: str, most: int = 26) -> str:
    """A long label loses its middle, since labels differ more often at their ends."""
    label = printable(label)
    return label if len(label) <= most else f"{label[: most // 2 - 1]}…{label[-(most // 2) :]}"


def series(figures: Iterable[float | None]) -> Floats:
    """A missing figure is NaN, which is not drawn."""
    return np.array(list(figures), dtype=float)


def new_figure(height: float = 3.1) -> Figure:
    return Figure(figsize=(_WIDTH, height), layout="constrained")


def panel(x_label: str, y_label: str, height: float = 3.1) -> Axes:
    axes = new_figure(height).add_subplot(xlabel=printable(x_label), ylabel=printable(y_label))
    axes.grid()
    return axes


def stacked_panels(x_label: str, upper_label: str, lower_label: str) -> tuple[Axes, Axes]:
    upper, lower = new_figure(3.9).subplots(2, sharex=True)
    upper.set(ylabel=upper_label)
    lower.set(ylabel=lower_label, xlabel=x_label)
    upper.grid()
    lower.grid()
    return upper, lower


def in_thousands(axis: Axis) -> None:
    """Give an axis few ticks and short labels, so that the largest amounts do not run into each other."""

    def label(value: float, _: float) -> str:
        largest = np.abs(axis.get_view_interval()).max()
        scale, suffix = next((scale, suffix) for scale, suffix in _SUFFIXES if largest >= scale or not suffix)
        shown = round(value / scale, 12)
        return f"{shown:,.12g}{suffix}" if shown else "0"

    most_steps = 8 if isinstance(axis, YAxis) else 5  # labels side by side need more room
    axis.set_major_locator(MaxNLocator(most_steps, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(label)


def finish(axes: Axes, title: str, note: str = "") -> Chart:
    """The legend of `axes` goes above the figure, where it hides nothing."""
    figure = axes.figure
    svg = io.BytesIO()
    assert isinstance(figure, Figure)
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper right", ncols=len(handles))
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Chart(title, svg.getvalue()[svg.getvalue().index(b"<svg") :], note)


def bar_panel(labels: Sequence[str], unit: str) -> Axes:
    """A panel with room for each label's horizontal bar, at 0, 1, ... from the top."""
    axes = panel(unit, "", max(0.9 + 0.2 * len(labels), 1.7))
    axes.set_yticks(range(len(labels)), [shortened(label) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.use_sticky_edges = False
    in_thousands(axes.xaxis)
    return axes


def bars(title: str, labels: Sequence[str], values: Floats, *, unit: str, std_errors: Floats | None = None) -> Chart:
    """The bars are in the order given. Where there are too many, the largest are kept."""
    kept = np.sort(np.argsort(-np.abs(values), kind="stable")[:MOST_BARS])
    axes = bar_panel([labels[k] for k in kept], unit)
    axes.barh(range(len(kept)), values[kept], 0.7, color=[ORANGE if value < 0 else BLUE for value in values[kept]])
    notes = [f"The largest {len(kept)} of {len(labels):,}."] if len(kept) < len(labels) else []
    if std_errors is not None:
        axes.errorbar(values[kept], range(len(kept)), xerr=2 * std_errors[kept], fmt="none", ecolor="black", lw=1)
        notes.append("Whiskers are ±2 s.e.")
    return finish(axes, title, " ".join(notes))


def heat_map(grid: QuoteGrid[Cell], value_of: Callable[[Cell], float | None], unit: str, least: float = 0.0) -> Axes:
    """A panel that colours signed values by row and column.

    The colours span ±`least` or more, so that rounding noise stays pale. Cells carry their figures where those fit.
    """
    rows = grid.rows
    columns = grid.columns
    by_place = {place: value_of(cell) for place, cell in grid.cells.items()}
    values = np.array([series(by_place.get((row, column)) for column in columns) for row in rows])
    limit = max(float(np.abs(np.nan_to_num(values)).max()), least) or 1.0
    axes = panel(grid.column_name, grid.row_name, min(max(0.9 + 0.24 * len(rows), 3.1), 8.0))
    axes.grid(False)
    axes.spines[:].set_visible(False)
    colours = matplotlib.colormaps["RdBu"].with_extremes(bad="#d5d9de")
    image = axes.imshow(values, colours, vmin=-limit, vmax=limit, aspect="auto", interpolation="none")
    in_thousands(axes.figure.colorbar(image, label=printable(unit), aspect=30, pad=0.02).ax.yaxis)
    down = math.ceil(len(rows) / 45)  # rows to a label
    across = math.ceil(len(columns) / 24)
    axes.set_yticks(range(0, len(rows), down), rows[::down])
    crowded = len(columns) * (max(map(len, columns)) + 1) > 58
    axes.set_xticks(range(0, len(columns), across), columns[::across], rotation=90 if crowded else 0)
    places = min(max(1 - math.floor(math.log10(limit / 3)), 0), 6)  # the largest has from 30 to 300 in its last place
    size = min(420 / len(columns) / len(number(-limit, places)), 8.5)
    if size >= 5.5 and len(rows) <= 40:
        for (y, x), value in np.ndenumerate(values):
            if np.isfinite(value):
                ink = "white" if abs(value) > 0.6 * limit else "black"
                axes.text(x, y, number(value, places), size=size, color=ink, ha="center", va="center", in_layout=False)
    return axes
