"""How each number of a file was written, so that its size can be judged once the market is known."""

from collections.abc import Iterator
from dataclasses import dataclass, is_dataclass, replace
from typing import Any, Literal, TypeVar

from pydantic import BaseModel

from lmmcli.errors import Key
from lmmcli.parsing.base import Context

T = TypeVar("T")
Kind = Literal["rate", "black_vol", "normal_vol", "years", "amount", "other"]
UnitSource = Literal["none", "company", "own"]
"""Where a number's unit came from: nowhere, its block or its column's name, or the number itself."""


@dataclass(frozen=True)
class Reading:
    """One number as it was read."""

    kind: Kind
    written: float  # without its unit
    value: float
    unit: str | None = None  # of an amount, its currency
    unit_source: UnitSource = "none"
    key: Key = ()
    is_signed: bool = False  # whether it was written with a plus, as a change would be

    @property
    def text(self) -> str:
        sign = {"percent": "%", "bp": "bp"}.get(self.unit or "", "") if self.unit_source == "own" else ""
        return f"{self.written:g}{sign}"

    @property
    def name(self) -> str:
        """The innermost key that is neither a time nor a place in a list."""
        return next((part for part in reversed(self.key) if isinstance(part, str) and part[:1].isalpha()), "")


class Readings:
    """Collects readings while a schema is checked, and gives them their keys afterwards.

    A parser is not told its key. So each reading is filed under the identity of the object that its parser returned,
    and is found again by walking the checked schema, whatever keys that has.
    """

    def __init__(self) -> None:
        self._by_identity: dict[int, tuple[Any, list[Reading]]] = {}

    def add(self, parsed: Any, reading: Reading) -> None:
        """File one of an object's readings; a formula has several. Holding it keeps its identity from being reused."""
        _, readings = self._by_identity.setdefault(id(parsed), (parsed, []))
        if reading not in readings:
            readings.append(reading)

    def within(self, node: Any, key: Key = ()) -> Iterator[Reading]:
        """The readings inside a checked value, in the file's order within each list and mapping."""
        if id(node) in self._by_identity:
            yield from (replace(reading, key=key) for reading in self._by_identity[id(node)][1])
        elif isinstance(node, BaseModel):
            given = node.model_fields_set
            for name, value in vars(node).items():
                if name in given:
                    yield from self.within(value, (*key, name))
        elif isinstance(node, dict):
            for name, value in node.items():
                yield from self.within(value, (*key, str(name)))
        elif isinstance(node, list):
            for place, value in enumerate(node):
                yield from self.within(value, (*key, place))
        elif is_dataclass(node):  # such as an offset from the money
            for name, value in vars(node).items():
                yield from self.within(value, (*key, name))


def noted(parsed: T, reading: Reading, context: Context) -> T:
    """What a parser returns, with its reading filed if any are being collected."""
    if "readings" in context:
        context["readings"].add(parsed, reading)
    return parsed
