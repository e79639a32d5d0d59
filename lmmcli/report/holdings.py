# ruff: noqa
# mypy: ignore-errors
# FORWARD: use lmmcli.report.audit.ids_by_warning
from typing import Any


def ids_by_warning(rows: Any) -> dict[Any, list[str]]:
    from lmmcli.report import audit

    found = audit.ids_by_warning(row for row in rows if row["status"] == "ok")
    return found
