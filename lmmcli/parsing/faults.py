"""What is wrong with a file's data, in a user's words and with its key."""

import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from lmmcli.errors import Invalid, Message
from lmmcli.parsing.values import Naming, option_text, quoted

T = TypeVar("T")

_FEW_KEYS = 4
_PLAIN_WORDS = {
    "model_type": "give a mapping of keys and values here",
    "dict_type": "give a mapping here",
    "list_type": "give a list here, such as [1, 2]",
    "too_short": "this is empty; give at least one entry",
}


class Faults(Exception):
    """All that is wrong with some data. Each problem has its key, but not yet its file."""

    def __init__(self, problems: Iterable[Message] = ()) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    @contextmanager
    def gathered(self, *key: str | int) -> Iterator[None]:
        """Keep an `Invalid` raised inside, and go on."""
        try:
            yield
        except Invalid as error:
            self.problems.append(Message(error.code, str(error), key=key + error.key))


def validated(check: Callable[..., T], data: Any, **context: Any) -> T:
    """Run a schema's or an adapter's validation, and put pydantic's errors in a user's words."""
    known_keys: dict[str, list[str]] = {}
    try:
        return check(data, context={**context, "keys": known_keys})
    except ValidationError as error:
        raise Faults([_explained(details, known_keys, context.get("naming")) for details in error.errors()]) from None


def _explained(error: ErrorDetails, known_keys: Mapping[str, list[str]], naming: Naming | None) -> Message:
    key = tuple(part for part in error["loc"] if not _is_marker(part))
    given = error["input"]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, Invalid):
        return Message(cause.code, str(cause), key=key + cause.key)
    if error["type"] == "missing":
        return Message("missing-key", "this key is missing; add it", key=key)
    if error["type"] == "extra_forbidden":
        name = str(key[-1])
        tags = option_text(naming, "tags") if naming and len(key) == 1 else None
        return Message("unknown-key", _unknown_key(name, known_keys.get(name, []), tags), key=key)
    if error["type"] == "literal_error":
        return Message("bad-value", f"{quoted(str(given))} is not a choice; use {error['ctx']['expected']}", key=key)
    if error["type"] == "type" and isinstance(given, dict) and given.get("type") is not None:
        types = error["msg"].partition("one of ")[2]
        nearest = difflib.get_close_matches(str(given["type"]).lower(), types.split(", "), n=1, cutoff=0.7)
        remedy = f"did you mean `{nearest[0]}`?" if nearest else f"use one of {types}"
        return Message("bad-value", f"{quoted(str(given['type']))} is no known type; {remedy}", key=(*key, "type"))
    return Message("bad-value", _PLAIN_WORDS.get(error["type"], error["msg"]), key=key)


def _is_marker(part: str | int) -> bool:
    """Whether this part of pydantic's location names a union's member or a mapping's key, and so is in no file."""
    return isinstance(part, str) and (part.startswith("<") or part == "[key]")


def _unknown_key(name: str, known: list[str], tags: str | None) -> str:
    """The nearest known key, or another remedy. `tags` names the option that excuses a column of a deal table."""
    nearest = difflib.get_close_matches(name, known, n=1)
    nearest = nearest or [key for key in known if key in name.split("_") or name in key.split("_")][:2]
    if nearest:
        guess = f"unknown key; did you mean {' or '.join(f'`{key}`' for key in nearest)}?"
        return f"{guess} Name a column in {tags} if it only describes the deal" if tags else guess
    if tags:
        remedy = f"empty the cell, or name the column in {tags} if it only describes it"
        return f"unknown key, and no term of this type of deal; {remedy}"
    if len(known) <= _FEW_KEYS:
        return f"unknown key; the keys here are {', '.join(known)}"
    return "unknown key; remove it, or look up this block's keys with `lmm schema`"
