"""Results to stdout or a file; notes, warnings and progress to stderr."""

import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TextIO

from lmmcli.errors import InputError, LmmError, Problem
from lmmcli.files.atomic import check_writable, refuse_to_overwrite, whole_file
from lmmcli.report.data import as_csv, as_json
from lmmcli.report.formats import Result, text

READER_GONE = 141
"""What a shell reports for any command whose reader has closed the pipe."""

_ASCII = str.maketrans("─±", "- ")


def _abandon(stream: TextIO) -> None:
    """What a stream could not take must not fail again at exit."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def tell(kind: str, message: str) -> None:
    """One line each, unwrapped, so that logs can be searched. A log that cannot be written stops no pricing."""
    try:
        for line in message.split("\n") if sys.stderr else ():
            print(f"{kind}: {text(line)}", file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def write_out(printed: str, for_people: bool = True) -> None:
    """Data is always UTF-8; what people read is in their terminal's encoding."""
    if sys.stdout is None:
        raise LmmError("standard output is closed; leave it open, or give --output")
    encoding = sys.stdout.encoding if for_people else "utf-8"
    if not encoding.lower().startswith("utf"):
        printed = printed.translate(_ASCII)
    waiting = memoryview(printed.encode(encoding, "replace"))
    try:
        sys.stdout.flush()
        while waiting:  # an unbuffered stream may take only a part
            waiting = waiting[sys.stdout.buffer.write(waiting) or 0 :]
        sys.stdout.buffer.flush()
    except OSError as error:
        _abandon(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise SystemExit(READER_GONE) from None
        raise LmmError(f"cannot write to standard output: {error.strerror or error}") from None


@dataclass
class Voice:
    quiet: bool
    verbose: bool
    said: set[str] = field(default_factory=set)
    _bar: Any = None

    def say(self, level: str, message: str) -> None:
        wanted = level == "warning" or (not self.quiet and (level == "note" or self.verbose))
        if wanted and message not in self.said:
            self.said.add(message)
            tell("warning" if level == "warning" else "note", message)

    @contextmanager
    def progress(self, title: str, total: int) -> Iterator[Callable[[], None]]:
        """One display serves the whole command. While it lasts, Rich puts what goes to stderr above it."""
        if self.quiet or not (sys.stderr and sys.stderr.isatty()):
            yield lambda: None
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=False)
            self._bar.start()
        task = self._bar.add_task(title, total=total or None)
        try:
            yield lambda: self._bar.advance(task)
        finally:
            self._bar.remove_task(task)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


def check_outputs(output: Path | None, report: Path | None, inputs: Iterable[Path | None]) -> None:
    """Before the work, not after it."""
    if report and not find_spec("matplotlib"):
        raise InputError([Problem("this needs matplotlib; install lmmcli with its `plot` extra", "--report")])
    if report and output and os.path.realpath(report) == os.path.realpath(output):
        raise InputError([Problem("this is the output file too; give the report its own", "--report")])
    named = [path for path in inputs if path]
    for path in filter(None, (output, report)):
        check_writable(path)
        refuse_to_overwrite(path, named)


def _as_table(result: Result, to_stdout: bool) -> str:
    from rich.console import Console

    from lmmcli.report.terminal import show

    screen, buffer = Console(), io.StringIO()
    on_screen = to_stdout and bool(sys.stdout) and sys.stdout.isatty()
    styled = on_screen and not screen.no_color and not screen.is_dumb_terminal
    show(result, Console(file=buffer, width=screen.width if on_screen else 80, force_terminal=styled, highlight=False))
    return "".join(line.rstrip(" ") + "\n" for line in buffer.getvalue().splitlines())


def emit(result: Result, form: str | None, output: Path | None, report: Path | None) -> None:
    """The results are saved before the report is drawn, and both before stdout, whose reader may have gone."""
    form = form or {".json": "json", ".csv": "csv"}.get(output.suffix.lower() if output else "", "table")
    if form == "table":
        printed = _as_table(result, to_stdout=output is None)
    else:
        printed = as_json(result) if form == "json" else as_csv(result)
    kept = [each["file"] for each in result["inputs"]] + result.get("refused_inputs", [])
    kept += [result[key] for key in ("parameter_file", "archive") if key in result]
    for path in filter(None, (output, report)):
        refuse_to_overwrite(path, kept)
    if output:
        _save(output, printed)
    if report:
        from lmmcli.report.page import as_html

        _save(report, as_html(result))
    if not output:
        write_out(printed, for_people=form == "table")


def _save(path: Path, content: str) -> None:
    with whole_file(path) as file:
        file.write(content.encode(errors="replace"))
