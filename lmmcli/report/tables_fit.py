"""The tables of `lmm calibrate`."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from lmmcli.report.fit_errors import Miss, by_grid_kind, misses_by_title, simulated_error, smile_counts
from lmmcli.report.formats import NOTHING, capitalised, largest, number, rough, text, vol, vol_unit
from lmmcli.report.grids import GridKind, QuoteGrid, quote_grid
from lmmcli.report.sheet import Sheet, View
from lmmcli.report.tables_inputs import curve_sheets
from lmmcli.report.tables_vols import fitted_vol_sheets
from lmmcli.results.fit import CalibrateResult, QuoteRow

MOST_LISTED = 16
"""Quotes in a list, or options in a smile. Of more, the worst few are shown."""

WORST_FEW = 8


def fit_sheets(result: CalibrateResult, view: View) -> Iterator[Sheet]:
    yield from curve_sheets(result["curves"], view)
    groups = by_grid_kind(result["fit"])
    for kind, quotes in groups.items():
        if kind.has_two_axes and not view.has_charts:
            quotes = quotes + _at_the_money_beside(kind, quotes, groups)
            for title, misses in misses_by_title(kind, quotes).items():
                yield _error_grid(title, kind, misses, view)
        elif not view.detail:
            yield _short_list(kind, quotes)
    if view.detail:
        yield _quote_list(f"Fit of {text(result['market'])}", result["fit"])
    yield _summary(result)
    if not view.has_charts:
        for side, series in result.get("charts", {}).items():
            yield from fitted_vol_sheets(side, series, view)
    yield Sheet(
        title="Model",
        columns=["Parameter", "Value"],
        rows=list(_parameters(result["model"], prefix="")),
        remarks=[f"Method: {result['method']}.", f"Written to {text(result['parameter_file'])}"],
        labels=2,
    )


def _at_the_money_beside(
    kind: GridKind, quotes: Sequence[QuoteRow], groups: dict[GridKind, list[QuoteRow]]
) -> list[QuoteRow]:
    """For the middle column of a swaption smile."""
    if not kind.is_smile or kind.kind != "swaption":
        return []
    options = {(quote["terms"]["expiry"], quote["terms"]["tenor"]) for quote in quotes}
    matrix = groups.get(kind._replace(is_smile=False), [])
    return [quote for quote in matrix if (quote["terms"]["expiry"], quote["terms"]["tenor"]) in options]


def _error_grid(title: str, kind: GridKind, misses: Sequence[Miss], view: View) -> Sheet:
    """Where it is too wide for the screen, each error has two figures at most."""
    grid = quote_grid(kind, ((miss.quote["terms"], miss) for miss in misses))
    title = f"{title} ({vol_unit(misses[0].quote['type']).name})"
    places = 2 if largest(miss.size for miss in misses) < 10 else 1
    sheet = _grid_sheet(title, kind, grid, view, written=lambda size: number(size, places))
    narrower = _grid_sheet(title, kind, grid, view, written=lambda size: number(size, 1 if abs(size) < 9.95 else 0))
    return replace(sheet, narrower=narrower)


def _grid_sheet(
    title: str, kind: GridKind, grid: QuoteGrid[Miss], view: View, *, written: Callable[[float], str]
) -> Sheet:
    def line(row: str) -> list[str]:
        """A star is on the row's name if it would be on every cell."""
        is_all_compared = all(map(_is_compared, grid.row(row)))
        cells = [f"{row}*" if is_all_compared else row]
        for column in grid.columns:
            if miss := grid.cells.get((row, column)):
                star = "*" if _is_compared(miss) and not is_all_compared else ""
                cells.append(star + ("none" if miss.size is None else written(miss.size)))
            else:
                cells.append("")
        return cells

    misses = list(grid.cells.values())
    remarks = [f"Model less market, by {'strike' if kind.is_smile else 'expiry and tenor'}."]
    if any(map(_is_compared, misses)):
        remarks.append("* Compared, not fitted.")
    if any(miss.size is None for miss in misses):
        remarks.append("none: the model's price has no implied vol.")
    if noise := largest(miss.std_error for miss in misses):
        remarks.append(f"The largest s.e. is {rough(noise)}.")
    rows = grid.rows
    counted = [row for row in rows if smile_counts(miss.quote for miss in grid.row(row))] or rows
    if len(counted) < len(rows):
        remarks.append(f"The mean and RMS leave out {len(rows) - len(counted)} of the smiles, which count in no fit.")
    if kind.is_smile and len(rows) > MOST_LISTED and not view.detail:
        worst = sorted(counted, key=lambda row: -_worst(grid.row(row)))[:WORST_FEW]
        rows = [row for row in rows if row in worst]
        remarks.append(
            f"The worst {len(rows)} of {len(counted)} rows, and the mean and RMS of all; --detail shows each."
        )
    return Sheet(
        title=title,
        columns=[grid.row_name, *grid.columns],
        rows=[line(row) for row in rows],
        footers=_by_strike(grid, counted, written) if kind.is_smile and len(grid.rows) > 1 else [],
        remarks=remarks,
    )


def _is_compared(miss: Miss) -> bool:
    return miss.quote["role"] == "compared" or not miss.quote["weight"]


def _worst(misses: Sequence[Miss]) -> float:
    """Of the quotes that have a weight."""
    sizes = (math.inf if miss.size is None else abs(miss.size) for miss in misses if miss.quote["weight"])
    return max(sizes, default=0.0)


def _by_strike(grid: QuoteGrid[Miss], rows: Sequence[str], written: Callable[[float], str]) -> list[list[str]]:
    """The mean shows a skew that the model lacks, and the RMS how far it is from each smile."""
    means = ["Mean"]
    root_mean_squares = ["RMS"]
    for column in grid.columns:
        misses = (grid.cells.get((row, column)) for row in rows)
        sizes = [miss.size for miss in misses if miss and miss.size is not None]
        means.append(written(sum(sizes) / len(sizes)) if sizes else NOTHING)
        root_mean_squares.append(written(math.hypot(*sizes) / math.sqrt(len(sizes))) if sizes else NOTHING)
    return [means, root_mean_squares]


def _short_list(kind: GridKind, quotes: Sequence[QuoteRow]) -> Sheet:
    title = f"{capitalised(kind.name)} quotes"
    if len(quotes) <= MOST_LISTED:
        return _quote_list(title, quotes)

    def miss(quote: QuoteRow) -> float:
        return math.inf if quote["error"] is None else largest([quote["error"], simulated_error(quote)])

    if vol_unit(quotes[0]["type"]).scale * max(map(miss, quotes)) < 0.005:
        ends = [quotes[0], quotes[-1]]
        return _quote_list(title, ends, f"All {len(quotes)} are met, from the first to the last; --detail lists them.")
    worst = {quote["label"] for quote in sorted(quotes, key=miss)[-WORST_FEW:]}
    shown = [quote for quote in quotes if quote["label"] in worst]
    return _quote_list(title, shown, f"The worst {len(shown)} of {len(quotes)}; --detail lists all.")


def _quote_list(title: str, quotes: Sequence[QuoteRow], *remarks: str) -> Sheet:
    rows = [
        [
            text(quote["label"]),
            quote["role"],
            vol(quote["market_vol"], quote["type"]),
            vol(quote["model_vol"], quote["type"]),
            vol(quote["error"], quote["type"], sign=True),
            vol(simulated_error(quote), quote["type"], sign=True),
            vol(quote["simulated_std_error"], quote["type"]),
        ]
        for quote in quotes
    ]
    columns = ["Quote", "Role", "Market", "Model", "Error", "Simulated error", "± s.e."]
    return Sheet(title=title, columns=columns, rows=rows, remarks=remarks, labels=2, expendable=["Model"])


def _summary(result: CalibrateResult) -> Sheet:
    rows = [
        [
            f"{row['kind']} smile" if row["smile"] else row["kind"],
            str(row["quotes"]),
            vol(row["rms_error"], row["type"]),
            vol(row["max_error"], row["type"]),
            vol(row["simulated_rms_error"], row["type"]),
        ]
        for row in result["summary"]
    ]
    return Sheet(
        title="Fit errors", columns=["Quotes", "Count", "RMS", "Largest", "Simulated RMS"], rows=rows, leads=True
    )


def _parameters(block: dict[str, Any], prefix: str) -> Iterator[list[str]]:
    for key, value in block.items():
        if isinstance(value, dict):
            yield from _parameters(value, prefix="skew at year " if key == "skew" else f"{prefix}{key}.")
        elif isinstance(value, float):
            yield [prefix + key, f"{value:.6g}"]
        elif not isinstance(value, list):
            yield [prefix + key, str(value)]
        elif value:
            yield [prefix + key, _numbers(value)]


def _numbers(values: list[Any]) -> str:
    """Of a list, or a list of lists."""
    flat = [entry for row in values for entry in (row if isinstance(row, list) else [row])]
    if len(flat) <= 20:
        return ", ".join(f"{entry:.4g}" for entry in flat)
    return f"{len(flat):,} values from {min(flat):.4g} to {max(flat):.4g}"
