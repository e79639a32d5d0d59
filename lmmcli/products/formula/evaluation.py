"""A formula that has been laid out on a leg, and its value on paths.

A condition is a number from zero to one, so that Greeks can smooth it: `and` multiplies, and `if` blends its branches.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.products.formula.tree import NOWHERE, REMEMBERED, Op, Place
from lmmcli.products.payoff import untaped

ROUNDING = 1e-12
"""Two sides of a comparison that differ by less than this are equal, as are coupons that were cut to meet a target."""

_ARITHMETIC: dict[str, Callable[..., Floats]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "min": np.minimum,
    "max": np.maximum,
    "if": lambda condition, a, b: condition * a + (1.0 - condition) * b,
    "and": operator.mul,
    "or": lambda a, b: a + b - a * b,
    "not": lambda a: 1.0 - a,
}


@dataclass(eq=False)
class Term:
    """A node of a formula on a leg. A number's `value` is a column, and an observed rate's is its `Index`.

    `each` repeats a period's value for each of its observations. What is written twice is one term.
    """

    op: Op | Literal["each"]
    args: tuple["Term", ...] = ()
    value: Any = None
    is_watched: bool = False  # its rows are observations, and not periods
    place: Place = NOWHERE
    is_shared: bool = False  # it has several uses, so its value is kept
    remembers: bool = field(init=False)

    def __post_init__(self) -> None:
        self.remembers = self.op in REMEMBERED or any(arg.remembers for arg in self.args)

    def walk(self) -> Iterator["Term"]:
        """Itself and all the terms inside it, each once."""
        seen = {self}
        waiting = [self]
        while waiting:
            yield (term := waiting.pop())
            waiting += [arg for arg in dict.fromkeys(term.args[::-1]) if arg not in seen]
            seen.update(term.args)


@dataclass(frozen=True, eq=False)
class Observations:
    """The days on which `share` and `average` look. Each observation holds until the next."""

    days: Floats  # [observation]
    period_of: Ints  # [observation]
    shares: Floats  # [period, observation]

    def rows_of(self, period: int) -> slice:
        return slice(*np.searchsorted(self.period_of, [period, period + 1]).tolist())

    def of_one(self, period: int) -> "Observations":
        rows = self.rows_of(period)
        return Observations(self.days[rows], self.period_of[rows] - period, self.shares[period : period + 1, rows])


@dataclass(eq=False)
class Evaluation:
    """The values of terms, as [row, path], given those of the rates that they observe and remember.

    A division by zero gives a finite number and a fault, which counts only where its branch is taken.
    """

    indicator: Callable[[Floats], Floats]
    observations: Observations | None
    known: dict[Term, Floats]
    faults: dict[Term, Bools] = field(default_factory=dict)

    def of(self, term: Term) -> Floats:
        if term in self.known:
            return self.known[term]
        args = [self.of(arg) for arg in term.args]
        if self.faults and any(arg in self.faults for arg in term.args):
            self.faults[term] = self._inherited_faults(term, args)
        value = self._applied(term, args)
        if term.is_shared:
            self.known[term] = value
        return value

    def of_one(self, period: int, terms: list[Term]) -> "Evaluation":
        """The evaluation of one period, which starts from these terms' values. They must be `known`."""
        one = Evaluation(self.indicator, self.observations and self.observations.of_one(period), {})
        for term in terms:
            rows = self._watching.rows_of(period) if term.is_watched else slice(period, period + 1)
            one.known[term] = self.known[term][rows]
            if term in self.faults:
                one.faults[term] = self.faults[term][rows]
        return one

    @property
    def _watching(self) -> Observations:
        assert self.observations is not None
        return self.observations

    def _applied(self, term: Term, args: list[Floats]) -> Floats:
        match term.op:
            case "number":
                column: Floats = term.value
                return column
            case ">":
                return self.indicator(args[0] - args[1] - ROUNDING)
            case ">=":
                return self.indicator(args[0] - args[1] + ROUNDING)
            case "/":
                is_zero = untaped(args[1]) == 0
                if not is_zero.any():
                    return args[0] / args[1]
                self.faults[term] = is_zero | self.faults.get(term, False)
                quotients: Floats = args[0] / (args[1] + is_zero)
                return quotients
            case "each" | "average" if self.observations is None:  # one observation stands for each period
                return args[0]
            case "each":
                return args[0][self._watching.period_of]
            case "average":
                return self._watching.shares @ args[0]
            case _:
                return _ARITHMETIC[term.op](*args)

    def _inherited_faults(self, term: Term, args: list[Floats]) -> Bools:
        faults: list[Any] = [self.faults.get(arg, np.False_) for arg in term.args]
        holds, fails = untaped(args[0]) > 0.5, untaped(args[0]) <= 0.5
        match term.op:
            case "if":
                faults = [faults[0], holds & faults[1], fails & faults[2]]
            case "and" | "or":
                faults = [faults[0], (holds if term.op == "and" else fails) & faults[1]]
            case "each" if self.observations:
                faults = [self.faults[term.args[0]][self._watching.period_of]]
            case "average" if self.observations:
                faults = [self._watching.shares @ faults[0] > 0]
        inherited: Bools = reduce(operator.or_, faults)
        return inherited
