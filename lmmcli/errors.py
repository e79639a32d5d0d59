"""Warnings and failures that a user can act on. Each message has its code, and each failure its exit code."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from lmmcli.codes import Code

Key = tuple[str | int, ...]
"""The way to a value inside a file, such as ("deals", 0, "strike")."""


class LmmError(Exception):
    """A failure of the machine, such as a full disk or a cluster that has gone."""

    exit_code = 1


@dataclass(frozen=True)
class Message:
    """A warning or an error. `message` says what is wrong and the remedy; `code` names its kind, for programs."""

    code: Code
    message: str
    file: str = ""
    line: int | None = None
    key: Key = ()

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.key).lstrip(".")
        return ": ".join(filter(None, (place, key, self.message)))

    def about(self, subject: str) -> "Message":
        """The same message, after the name of what it concerns: a market, a currency or a scenario."""
        return Message(self.code, f"{subject}: {self}")


class InputError(LmmError):
    """Bad usage or input. `problems` has each fault, with its file and line."""

    exit_code = 2

    def __init__(self, problems: Iterable[Message]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class CalibrationError(LmmError):
    """The calibration has no solution, or missed its tolerance."""

    exit_code = 3
    code: Code = "calibration-failed"


class Invalid(ValueError):
    """A value that cannot be used, raised by code that knows its key but not its file."""

    def __init__(self, message: str, *key: str | int, code: Code = "bad-value") -> None:
        super().__init__(message)
        self.key: Key = key
        self.code: Code = code


def message_of(error: Invalid | CalibrationError) -> Message:
    """A failure as a value, which can stand in for the figure that it prevented."""
    return Message(error.code, str(error))


@contextmanager
def at_key(*key: str | int) -> Iterator[None]:
    """Put `key` in front of the key of any `Invalid` raised inside."""
    try:
        yield
    except Invalid as error:
        error.key = (*key, *error.key)
        raise
