"""What was read: each table as it was understood, and each curve at its pillars."""

from collections.abc import Iterator, Sequence

from lmmcli.files.inputs import ShownTable
from lmmcli.report.formats import NOTHING, capitalised, number, rate, text
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.fit import CurveRows

MOST_ROWS = 60
"""Of a table on a screen. Of more, the first and the last are shown."""

MOST_PILLARS = 16


def table_sheet(table: ShownTable, *, every_row: bool) -> Sheet:
    rows = [
        [str(line), *(text(cell or NOTHING) for cell in row)] for line, row in zip(table.lines, table.rows, strict=True)
    ]
    remarks = [f"Read with {'; '.join(table.reading)}."] if table.reading else []
    renamed = [f"`{name}` as {role}" for name, role in table.columns if name != role and not role.endswith(f" {name}")]
    if renamed:
        remarks.append(f"Columns: {', '.join(renamed)}.")
    remarks.append(f"Left out: {'; '.join(table.left_out) or 'nothing'}.")
    if len(rows) > MOST_ROWS and not every_row:
        remarks.append(f"The first and last {MOST_ROWS // 2} of {len(rows):,} rows; --verbose shows all.")
        rows[MOST_ROWS // 2 : -MOST_ROWS // 2] = []
    return Sheet(
        title=text(f"{table.path}, as {'.'.join(map(str, table.key))}"),
        columns=["Line", *(text(role) for _, role in table.columns)],
        rows=rows,
        remarks=list(map(text, remarks)),
        labels=2,
    )


def curve_sheets(curves: Sequence[CurveRows], view: View) -> Iterator[Sheet]:
    """Of many pillars, some are shown, and among them those of the highest and the lowest forward."""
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
