"""How notes, warnings and progress reach whoever is watching. By default nobody is, and no result depends on it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from lmmcli.errors import Message
from lmmcli.runtime.runner import Progress, no_progress

Level = Literal["detail", "note", "warning"]


@dataclass(frozen=True)
class Monitor:
    say: Callable[[Level, str | Message], None] = lambda level, message: None  # a warning is a `Message`
    progress: Progress = no_progress


_NOBODY = Monitor()
_CURRENT: ContextVar[Monitor] = ContextVar("monitor", default=_NOBODY)


def monitor() -> Monitor:
    return _CURRENT.get()


def announce(warnings: Iterable[Message]) -> None:
    for warning in warnings:
        monitor().say("warning", warning)


@contextmanager
def watched(watcher: Monitor) -> Iterator[None]:
    token = _CURRENT.set(watcher)
    try:
        yield
    finally:
        _CURRENT.reset(token)
