"""Where a result goes: to stdout, to a file, and to the HTML page."""

import os
import sys
from collections.abc import Callable, Iterable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from lmmcli.cli.options import Format
from lmmcli.cli.streams import write_out
from lmmcli.errors import InputError, LmmError, Message
from lmmcli.files.atomic import check_writable, refuse_to_overwrite, whole_file
from lmmcli.report.sheet import View
from lmmcli.results import Result

_FORMATS = {".json": Format.json, ".csv": Format.csv}


def check_outputs(output: Path | None, report: Path | None, inputs: Iterable[Path | None]) -> None:
    """Refuse bad outputs before the work. The pipeline refuses one that is a file which the inputs name."""
    if report and not find_spec("matplotlib"):
        raise InputError(
            [Message("bad-usage", "this needs matplotlib; install lmmcli with its `plot` extra", "--report")]
        )
    if report and output and os.path.realpath(report) == os.path.realpath(output):
        raise InputError([Message("bad-usage", "this is the output file too; give the report its own", "--report")])
    named = [path for path in inputs if path]
    for path in filter(None, (output, report)):
        check_writable(path)
        refuse_to_overwrite(path, named)


def is_workbook(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".xlsx"


def emit(result: Result, *, form: Format | None, detail: bool, report: Path | None, output: Path | None = None) -> None:
    """The results are saved before the report is drawn, and both before stdout, whose reader may have gone.

    One that cannot be written does not cost the others.
    """
    steps: list[Callable[[], None]] = []
    if output:
        steps.append(partial(_save_results, result, output, form, detail))
    if report:
        steps.append(partial(_save_report, result, report))
    if not output:
        steps.append(partial(_print, result, form or Format.table, detail))
    failures = []
    for step in steps:
        try:
            step()
        except LmmError as error:
            failures.append(str(error))
    if failures:
        raise LmmError("\n".join(failures))


def _save_results(result: Result, path: Path, form: Format | None, detail: bool) -> None:
    if is_workbook(path) and form is None:
        from lmmcli.report.commands import tables
        from lmmcli.report.formats.xlsx import as_xlsx

        _save(path, [as_xlsx(tables(result))])
    else:
        form = form or _FORMATS.get(path.suffix.lower(), Format.table)
        printed = _as_text(result, form, View(every_deal=True, detail=detail), on_screen=False)
        _save(path, (piece.encode(errors="replace") for piece in printed))


def _save_report(result: Result, path: Path) -> None:
    from lmmcli.report.formats.html import as_html

    _save(path, [as_html(result).encode(errors="replace")])


def _print(result: Result, form: Format, detail: bool) -> None:
    on_screen = bool(sys.stdout) and sys.stdout.isatty()
    for piece in _as_text(result, form, View(detail=detail), on_screen):
        write_out(piece, for_people=form == Format.table)


def _as_text(result: Result, form: Format, view: View, on_screen: bool) -> Iterable[str]:
    """The text comes in pieces. Each format imports only what it needs."""
    match form:
        case Format.json:
            from lmmcli.report.formats.json import json_pieces

            return json_pieces(result)
        case Format.csv:
            from lmmcli.report.formats.csv import csv_pieces

            return csv_pieces(result, view.detail)
        case Format.table:
            from lmmcli.report.commands import sheets
            from lmmcli.report.formats.terminal import as_text

            return [as_text(sheets(result, view), None if on_screen else 80, on_screen)]


def _save(path: Path, pieces: Iterable[bytes]) -> None:
    with whole_file(path) as file:
        file.writelines(pieces)
