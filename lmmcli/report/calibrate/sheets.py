"""The sheets of `lmm calibrate`: the curves, each quote's error, and the model's parameters."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from lmmcli.report.calibrate.vol_sheets import fitted_vol_sheets
from lmmcli.report.grids import GridKind, QuoteGrid, grid_kind, quote_grid
from lmmcli.report.notation import NOTHING, capitalised, largest, number, rate, rough, text, vol, vol_unit
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.fit import CalibrateResult, CurveRows, QuoteRow

MOST_LISTED = 16
"""The most quotes in a list, or options in a smile, that are all shown. A longer one shows its worst few."""

WORST_FEW = 8
MOST_PILLARS = 16


class Miss(NamedTuple):
    """One quote's error, in bp or vol points."""

    quote: QuoteRow
    size: float | None
    std_error: float | None = None


def fit_sheets(result: CalibrateResult, view: View) -> Iterator[Sheet]:
    yield from curve_sheets(result["curves"], view)
    groups = by_grid_kind(result["fit"])
    for kind, quotes in groups.items():
        if kind.has_two_axes and not view.has_charts:
            for title, misses in misses_by_title(kind, quotes + _at_the_money_beside(kind, groups)).items():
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


def _at_the_money_beside(kind: GridKind, groups: Mapping[GridKind, list[QuoteRow]]) -> list[QuoteRow]:
    """The matrix's quotes that make the middle column of a swaption smile."""
    if not kind.is_smile or kind.kind != "swaption":
        return []
    options = {(quote["terms"]["expiry"], quote["terms"]["tenor"]) for quote in groups[kind]}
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
    """The size of the largest error among the quotes that have a weight."""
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


def _parameters(block: Mapping[str, object], prefix: str) -> Iterator[list[str]]:
    for key, value in block.items():
        if isinstance(value, dict):
            yield from _parameters(value, prefix="skew at year " if key == "skew" else f"{prefix}{key}.")
        elif isinstance(value, float):
            yield [prefix + key, f"{value:.6g}"]
        elif not isinstance(value, list):
            yield [prefix + key, str(value)]
        elif value:
            yield [prefix + key, _numbers(value)]


def _numbers(values: Sequence[float | list[float]]) -> str:
    """A list, or a list of lists, is written out if it is short, and otherwise given by its range."""
    flat = [entry for row in values for entry in (row if isinstance(row, list) else [row])]
    if len(flat) <= 20:
        return ", ".join(f"{entry:.4g}" for entry in flat)
    return f"{len(flat):,} values from {min(flat):.4g} to {max(flat):.4g}"


def by_grid_kind(quotes: Sequence[QuoteRow]) -> dict[GridKind, list[QuoteRow]]:
    groups: dict[GridKind, list[QuoteRow]] = {}
    for quote in quotes:
        groups.setdefault(grid_kind(quote["terms"]), []).append(quote)
    return groups


def smile_counts(smile: Iterable[QuoteRow]) -> bool:
    """Whether any of a smile's quotes away from the money has weight, as none of an unsound smile has."""
    return any(quote["role"] == "smile" and quote["weight"] for quote in smile)


def simulated_error(quote: QuoteRow) -> float | None:
    return None if quote["simulated_vol"] is None else quote["simulated_vol"] - quote["market_vol"]


def misses_by_title(kind: GridKind, quotes: Sequence[QuoteRow]) -> dict[str, list[Miss]]:
    """The errors by the formula and, for quotes that were verified, by simulation."""
    scale = vol_unit(quotes[0]["type"]).scale

    def shown(value: float | None) -> float | None:
        return None if value is None else scale * value

    title = f"{capitalised(kind.name)} errors"
    misses = {title: [Miss(quote, shown(quote["error"])) for quote in quotes]}
    if any(quote["simulated_vol"] is not None for quote in quotes if grid_kind(quote["terms"]) == kind):
        misses[f"{title} by simulation"] = [
            Miss(quote, shown(simulated_error(quote)), shown(quote["simulated_std_error"])) for quote in quotes
        ]
    return misses


def curve_sheets(curves: Sequence[CurveRows], view: View) -> Iterator[Sheet]:
    """A curve of many pillars shows a sample, with those of the highest and the lowest forward."""
    for curve in curves:
        pillars = curve["pillars"]
        places = list(range(len(pillars)))
        remarks = ["Zero rates and forwards are continuous; each forward runs from the pillar before."]
        if len(pillars) > MOST_PILLARS and not (view.detail or view.has_charts):
            extremes = [pick(places, key=lambda place: pillars[place]["forward"]) for pick in (min, max)]
            count = MOST_PILLARS - len(extremes)
            places = sorted({*extremes, *(step * places[-1] // (count - 1) for step in range(count))})
            remarks.append(f"{len(places)} of {len(pillars)}, with the highest and lowest forward; --detail shows all.")
        rows = [
            [
                text(pillar["label"]),
                number(pillar["time"], 2),
                rate(pillar["input"]),
                number(pillar["discount_factor"], 6),
                rate(pillar["zero_rate"]),
                rate(pillar["forward"]),
            ]
            for pillar in map(pillars.__getitem__, places)
        ]
        columns = ["Pillar", "Years", "Input", "Discount", "Zero rate", "Forward"]
        yield Sheet(title=curve_title(curve), columns=columns, rows=rows, remarks=remarks)


def curve_title(curve: CurveRows) -> str:
    name = curve["name"].replace("index_curves.", "curve of ").replace("discount_curve", "discount curve")
    return capitalised(text(f"{curve['side']} {name}".strip()))
