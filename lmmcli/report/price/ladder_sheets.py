"""The sheets of a Greek bucket by bucket: lists, and grids of expiry by tenor."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from lmmcli.report.grids import QuoteGrid
from lmmcli.report.notation import largest, number, rough, shared_decimals, text
from lmmcli.report.price import ladders
from lmmcli.report.price.ladders import LADDERS, LadderGreek, TermsByLabel
from lmmcli.report.price.portfolios import Portfolio
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.greeks import BucketRow, Figure, Greeks, GreekTotal
from lmmcli.wording import counted

FOLDED = "."

_HEDGE = "Hedge: the notional that offsets it, + to pay the quoted rate or to buy the option."

_SCALES = ((1e6, "millions"), (1e3, "thousands"), (1.0, ""))


def ladder_sheets(portfolio: Portfolio, greek: LadderGreek, terms: TermsByLabel, view: View) -> Iterator[Sheet]:
    """A grid for each matrix or smile, and a list of the other buckets. The last one has the totals."""
    greeks = portfolio.greeks
    if greeks is None or not greeks[greek]:
        return
    rows = greeks[greek]
    shown = {row["label"] for row in rows} if view.detail else ladders.above_noise(rows)
    title = f"{LADDERS[greek]} of {portfolio.title}"
    grids = [
        (ladder, ladder.grid_kind, members)
        for ladder, members in ladders.by_ladder(rows, terms).items()
        if ladder.grid_kind and any(row["label"] in shown and row["value"] for row in members)
    ]
    in_grids = {row["label"] for _, _, members in grids for row in members}
    listed = [row for row in rows if row["label"] in shown - in_grids and (row["value"] or not grids)]
    totals = ladders.totals_of(greeks, greek)
    places = shared_decimals((row["value"] for row in rows), 4)

    sheets = []
    for ladder, kind, members in grids:
        qualifiers = [kind.name if listed or len(grids) > 1 else "", text(ladder.market)]
        sheets.append(_grid(title, qualifiers, ladders.bucket_grid(kind, members, terms), shown))
    if not listed and not grids and not view.detail:
        return  # all is noise, and the totals are in the table of risk
    remarks = []
    if listed or not grids:
        sheets.append(_list(title, listed, totals, places))
    else:
        remarks += [_total_remark(total, places) for total in totals]
    remarks += _folded_remarks([row for row in rows if row["label"] not in shown], places)
    if view.detail and (zeros := len(rows) - len(in_grids) - len(listed)):
        remarks.append(f"Exactly zero: {counted(zeros, 'bucket')} more.")
    yield from sheets[:-1]
    yield sheets[-1].with_remarks([*remarks, *_hedge_remarks(greeks, greek)])
    if view.detail and greek == "hedge_vega" and grids:
        traded = ladders.above_noise(rows) & in_grids
        yield _list(
            f"Options that hedge {portfolio.title}", [row for row in rows if row["label"] in traded], [], places
        )


def side_by_side(title: str, portfolios: Sequence[Portfolio]) -> Sheet:
    """Each portfolio has a column of delta. The last is the book, which has every bucket of the others."""
    all_greeks = [portfolio.greeks for portfolio in portfolios if portfolio.greeks]
    columns = [{row["label"]: row for row in greeks["delta"]} for greeks in all_greeks]
    shown = set().union(*(ladders.above_noise(greeks["delta"]) for greeks in all_greeks))
    every_row = [row for greeks in all_greeks for row in greeks["delta"]]
    places = shared_decimals((row["value"] for row in every_row), 4)

    def line(label: str, unit: str, figures: Sequence[Figure | None]) -> list[str]:
        return [text(label), unit, *(number(figure["value"], places) if figure else "" for figure in figures)]

    rows = [
        line(label, row["unit"], [column.get(label) for column in columns])
        for label, row in columns[-1].items()
        if label in shown
    ]
    totals = [{(row["label"], row["unit"]): row for row in ladders.totals_of(greeks, "delta")} for greeks in all_greeks]
    footers = [line(*name, [column.get(name) for column in totals]) for name in totals[-1]]
    folded = [row for label, row in columns[-1].items() if label not in shown]
    hedges = [row.get("notional") for label, row in columns[-1].items() if label in shown]
    has_hedges = any(hedge is not None for hedge in hedges)
    return Sheet(
        title=title,
        columns=["Bucket", "Per", *(portfolio.name for portfolio in portfolios), "Hedge"],
        rows=[[*row, number(hedge, 0, sign=True)] for row, hedge in zip(rows, hedges, strict=True)],
        footers=[[*footer, ""] for footer in footers],
        remarks=[*_noise_remarks(every_row), *_folded_remarks(folded, places), *([_HEDGE] if has_hedges else [])],
        expendable=["Hedge"],
        labels=2,
    )


def figure_line(label: str, figure: Figure, places: int) -> list[str]:
    return [text(label), figure["unit"], number(figure["value"], places), number(figure["std_error"], places)]


def _list(title: str, rows: Sequence[BucketRow], totals: Sequence[GreekTotal], places: int) -> Sheet:
    return Sheet(
        title=title,
        columns=["Bucket", "Per", "Value", "± s.e.", "Hedge"],
        rows=[[*figure_line(row["label"], row, places), number(row.get("notional"), 0, sign=True)] for row in rows],
        footers=[[*figure_line(total["label"], total, places), ""] for total in totals],
        remarks=[_HEDGE] if any(row.get("notional") is not None for row in rows) else [],
        labels=2,
    )


def _grid(title: str, qualifiers: Sequence[str], grid: QuoteGrid[BucketRow], shown: set[str]) -> Sheet:
    """The largest bucket has three figures. A grid too wide goes to thousands or millions, and then to two figures."""
    buckets = list(grid.cells.values())
    size = largest(bucket["value"] for bucket in buckets)

    def rounded(scale: float, scale_name: str, figures: int) -> Sheet:
        unit = f"{scale_name} per {buckets[0]['unit']}".strip()
        full_title = f"{title} ({', '.join(filter(None, [*qualifiers, unit]))})"
        places = shared_decimals([size / scale], figures)
        return _grid_sheet(full_title, grid, shown, lambda value: number(value / scale, places))

    scale, scale_name = next(pair for pair in _SCALES if size >= pair[0] or not pair[1])
    in_scale = replace(rounded(scale, scale_name, figures=3), narrower=rounded(scale, scale_name, figures=2))
    return replace(rounded(1.0, "", figures=3), narrower=in_scale)


def _grid_sheet(title: str, grid: QuoteGrid[BucketRow], shown: set[str], written: Callable[[float], str]) -> Sheet:
    """Rows and columns with nothing to show are left out. The sums count the folded buckets of their line too."""
    buckets = list(grid.cells.values())

    def has_any(line: Sequence[BucketRow]) -> bool:
        return any(bucket["label"] in shown and bucket["value"] for bucket in line)

    def cell(bucket: BucketRow | None) -> str:
        if bucket is None:
            return ""
        return written(bucket["value"] or 0.0) if bucket["label"] in shown else FOLDED

    def added(line: Sequence[BucketRow]) -> str:
        return written(ladders.net(line))

    columns = [column for column in grid.columns if has_any(grid.column(column))]
    return Sheet(
        title=title,
        columns=[grid.row_name, *columns, "Sum"],
        rows=[
            [row, *(cell(grid.cells.get((row, column))) for column in columns), added(grid.row(row))]
            for row in grid.rows
            if has_any(grid.row(row))
        ],
        footers=[["Sum", *(added(grid.column(column)) for column in columns), added(buckets)]],
        remarks=_noise_remarks(buckets),
    )


def _total_remark(total: GreekTotal, places: int) -> str:
    amount = f"{number(total['value'], places)} ± {number(total['std_error'], places)}"
    return f"{total['label'].capitalize()} {amount} per {total['unit']}."


def _noise_remarks(rows: Sequence[BucketRow]) -> list[str]:
    noise = largest(row["std_error"] for row in rows)
    return [f"Largest s.e. {rough(noise)}."] if noise > 1e-8 else []


def _folded_remarks(folded: Sequence[BucketRow], places: int) -> list[str]:
    folded = [row for row in folded if round(row["value"] or 0.0, places + 2)]
    if not folded:
        return []
    remark = f"Folded: {counted(len(folded), 'small or noisy bucket')}"
    if len({row["unit"] for row in folded}) == 1:
        remark += f", net {number(ladders.net(folded), places)}"
    return [f"{remark}; --detail shows all."]


def _hedge_remarks(greeks: Greeks, greek: LadderGreek) -> list[str]:
    if greek == "hedge_vega" and ladders.hedge_falls_short(greeks):
        return ["Its total is far from vega's, so the quotes span only part of the risk."]
    return []
