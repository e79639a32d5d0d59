"""Results to stdout or a file; notes, warnings and progress to stderr."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from lmmcli.errors import InputError, Problem
from lmmcli.files.atomic import check_writable, whole_file
from lmmcli.report.data import as_csv, as_json
from lmmcli.report.formats import Result, text


def tell(kind: str, message: str) -> None:
    """One line each, unwrapped, so that logs can be searched."""
    for line in message.splitlines():
        print(f"{kind}: {text(line)}", file=sys.stderr, flush=True)


@dataclass
class Voice:
    quiet: bool
    verbose: bool
    said: set[str] = field(default_factory=set)

    def say(self, level: str, message: str) -> None:
        if message not in self.said and (level == "warning" or (not self.quiet and (level == "note" or self.verbose))):
            self.said.add(message)
            tell("warning" if level == "warning" else "note", message)

    @contextmanager
    def progress(self, title: str, total: int) -> Iterator[Callable[[], None]]:
        if self.quiet or not sys.stderr.isatty():
            yield lambda: None
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=total or None)
            yield lambda: bar.advance(task)


def check_outputs(output: Path | None, report: Path | None) -> None:
    """Before the work, not after it."""
    if report and not find_spec("matplotlib"):
        raise InputError([Problem("this needs matplotlib; install lmmcli with its `plot` extra", "--report")])
    if report and output and report.resolve() == output.resolve():
        raise InputError([Problem("this is the output file too; give the report its own", "--report")])
    for path in filter(None, (output, report)):
        check_writable(path)


def _as_table(result: Result, colour: bool) -> str:
    from rich.console import Console

    from lmmcli.report.terminal import show

    screen, buffer = Console(), io.StringIO()
    live = colour and screen.is_terminal and not screen.no_color
    show(
        result,
        Console(
            file=buffer,
            width=screen.width if colour and screen.is_terminal else 80,
            force_terminal=live,
            highlight=False,
        ),
    )
    return buffer.getvalue()


def emit(result: Result, form: str | None, output: Path | None, report: Path | None) -> None:
    """Files are written before stdout, whose reader may have gone."""
    from lmmcli.pipeline.calibrating import refuse_to_overwrite

    form = form or {".json": "json", ".csv": "csv"}.get(output.suffix.lower() if output else "", "table")
    printed = (
        as_json(result)
        if form == "json"
        else as_csv(result)
        if form == "csv"
        else _as_table(result, colour=output is None)
    )
    for path in filter(None, (output, report)):
        refuse_to_overwrite(path, [each["file"] for each in result["inputs"]])
    if report:
        from lmmcli.report.page import as_html

        page = as_html(result)
        with whole_file(report) as file:
            file.write(page.encode())
    if output:
        with whole_file(output) as file:
            file.write(printed.encode())
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(
            printed.encode((sys.stdout.encoding if form == "table" else None) or "utf-8", "replace")
        )
        sys.stdout.buffer.flush()
