"""The sheet of `lmm validate --show`: a user's table as it was understood."""

from lmmcli.files.inputs import ShownTable
from lmmcli.report.notation import NOTHING, text
from lmmcli.report.sheet import Sheet

MOST_ROWS = 60
"""The most rows of a table on a screen. A longer one shows its first and its last."""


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
