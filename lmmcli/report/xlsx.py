# ruff: noqa
# mypy: ignore-errors
# FORWARD: use lmmcli.report.formats.xlsx.as_xlsx({title: records})
from lmmcli.report.formats import xlsx

Worksheet = lambda title, columns, rows: (title, [dict(zip(columns, row)) for row in rows])
as_xlsx = lambda sheets: xlsx.as_xlsx(dict(sheets))
