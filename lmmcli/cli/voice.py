"""Errors, warnings, notes and progress, on stderr."""

import re
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from lmmcli.cli.streams import tell
from lmmcli.errors import Message
from lmmcli.report.notation import text
from lmmcli.wording import counted, first_few

MOST_ALIKE = 5
"""So many are printed of the messages that differ only in numbers and quoted cells, as a large book's do."""

MOST_MESSAGES = 25
"""So many errors are printed, and so many warnings."""


class Voice:
    """Says each thing once. Unless it is verbose, it counts the messages of a flood in place of printing them."""

    def __init__(self, quiet: bool, verbose: bool) -> None:
        self.quiet = quiet
        self.verbose = verbose
        self._heard: set[str] = set()
        self._alike: Counter[str] = Counter()
        self._printed: Counter[str] = Counter()  # by level
        self._held_back: Counter[str] = Counter()
        self._bar: Any = None
        self._lock = threading.Lock()

    def say(self, level: str, message: str | Message, about: str = "") -> None:
        """`level` is error, warning, note or detail; `about` names the deals concerned."""
        line = f"{about}: {message}" if about else str(message)
        if level == "warning" and isinstance(message, Message):
            line += f" [{message.code}]"
        if line in self._heard or not self._wants(level):
            return
        self._heard.add(line)
        if level in ("note", "detail"):
            tell("note", line)
            return
        shape = level + re.sub(r"'[^']*'|\S*\d\S*", "", str(message))
        self._alike[shape] += 1
        if self.verbose or (self._alike[shape] <= MOST_ALIKE and self._printed[level] < MOST_MESSAGES):
            self._printed[level] += 1
            tell(level, line)
        else:
            self._held_back[level] += 1

    def tell_of(self, errors: Iterable[str], ids_by_warning: Mapping[Message, list[str]]) -> None:
        """Say what went wrong with deals. A warning that many of them share is said once."""
        for error in errors:
            for line in error.split("\n"):
                self.say("error", line)
        for warning, ids in ids_by_warning.items():
            self.say("warning", warning, about=text(first_few(ids, 3)))

    def _wants(self, level: str) -> bool:
        if level in ("error", "warning"):
            return True
        return not self.quiet and (level == "note" or self.verbose)

    @contextmanager
    def progress(self, title: str, total: int) -> Iterator[Callable[[], None]]:
        """One display serves the whole command. While it lasts, Rich puts what goes to stderr above it."""
        if self.quiet or not (sys.stderr and sys.stderr.isatty()):
            yield lambda: None
            return
        with self._lock:  # two stages can begin at once
            if self._bar is None:
                from rich.console import Console
                from rich.progress import Progress

                console = Console(stderr=True, soft_wrap=True)
                self._bar = Progress(console=console, transient=True, redirect_stdout=False)
                self._bar.start()
        task = self._bar.add_task(title, total=total or None)
        try:
            yield lambda: self._bar.advance(task)
        finally:
            self._bar.remove_task(task)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        for level, count in self._held_back.items():
            tell(level, f"and {counted(count, f'more {level}')}; --verbose prints them all")


@contextmanager
def speaking(quiet: bool, verbose: bool) -> Iterator[Voice]:
    """The pipeline's notes, warnings and progress go to stderr while this lasts."""
    started = time.perf_counter()
    from lmmcli.pipeline.monitor import Monitor, watched

    with closing(Voice(quiet, verbose)) as voice, watched(Monitor(voice.say, voice.progress)):
        yield voice
    voice.say("detail", f"done in {time.perf_counter() - started:.2f} s")
