"""A formula as a tree, which knows no market. docs/formulas.md has the language."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from lmmcli.codes import Code
from lmmcli.errors import Invalid, Key
from lmmcli.market.dates.schedule import ByDate
from lmmcli.market.dates.tenor import Tenor, When
from lmmcli.products.rates.indexes import Index

Op = Literal[
    "number", "name", "observed", "accrual", "previous", "paid", "rate",
    "+", "-", "*", "/", "min", "max", "abs", "if", "share", "average",
    ">", ">=", "and", "or", "not",
]  # fmt: skip

REMEMBERED: tuple[Op, ...] = ("previous", "paid", "rate")
"""The names of a leg's own coupons."""

OVER_THE_PERIOD: tuple[Op, ...] = ("share", "average")

WEEKLY = Tenor(days=7)

_SHOWN = 30
"""A message shows this many characters to either side of a fault."""


class Observed(NamedTuple):
    """One of the market's rates."""

    kind: Literal["index", "cms", "fx"]
    which: str | Tenor | None = None  # another index's name, or a swap's tenor

    def __str__(self) -> str:
        return self.kind if self.which is None else f"{self.kind}({self.which})"


INDEX = Observed("index")


class Place(NamedTuple):
    """Where a part of a formula was written. A named coupon's formula has no text."""

    key: Key = ()
    text: str = ""
    offset: int = 0

    def fault(self, message: str, code: Code = "bad-value") -> Invalid:
        if self.text:
            start, end = max(self.offset - _SHOWN, 0), self.offset + _SHOWN
            marked = f"{self.text[start : self.offset]}>>>{self.text[self.offset : end]}"
            shown = "..." * (start > 0) + " ".join(marked.split()) + "..." * (end < len(self.text))
            message = f"at character {self.offset + 1}, {shown!r}: {message}"
        return Invalid(message, *self.key, code=code)


NOWHERE = Place()


@dataclass(frozen=True, eq=False)
class Node:
    """An operation on its arguments. A number's `value` may be by date; an `observed` node's is an `Observed`."""

    op: Op
    args: tuple["Node", ...] = ()
    value: Any = None
    place: Place = NOWHERE

    @staticmethod
    def of(op: Op, *args: "Node") -> "Node":
        return Node(op, args)

    @staticmethod
    def number(value: ByDate, key: str) -> "Node":
        return Node("number", value=value, place=Place((key,)))

    def walk(self, into_averages: bool = True) -> Iterator["Node"]:
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            if into_averages or node.op not in OVER_THE_PERIOD:
                waiting += node.args[::-1]

    @property
    def observes(self) -> list[Observed]:
        return list(dict.fromkeys(node.value for node in self.walk() if node.op == "observed"))

    @property
    def fixes(self) -> list[Observed]:
        """The rates that it takes once for each period."""
        return list(dict.fromkeys(node.value for node in self.walk(into_averages=False) if node.op == "observed"))

    @property
    def watches(self) -> list[Observed]:
        """The rates that it observes throughout each period."""
        averages = [node for node in self.walk() if node.op in OVER_THE_PERIOD]
        return list(dict.fromkeys(rate for node in averages for rate in node.observes))

    @property
    def remembers(self) -> list[Op]:
        used = {node.op for node in self.walk()}
        return [name for name in REMEMBERED if name in used]


@dataclass(frozen=True)
class Settings:
    """The keys beside a formula."""

    in_arrears: bool = False
    observe_every: Tenor = WEEKLY
    initial: float | None = None  # what `previous` is in the leg's first period
    fixings: Mapping[Observed, Mapping[When, float] | None] = field(default_factory=dict)  # the deal's own
    index: Index | None = None  # what `index` is, where it has been laid out already
