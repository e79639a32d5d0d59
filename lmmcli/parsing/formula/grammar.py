"""From a formula's text to its tree. Its names are looked up later, in `meaning`."""

import difflib
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache, reduce
from itertools import pairwise
from typing import Any, cast

from lmmcli import limits
from lmmcli.errors import Invalid
from lmmcli.parsing import fields as f
from lmmcli.parsing.values import parse_tenor, split_unit
from lmmcli.products.formula.tree import Node, Observed, Op, Place
from lmmcli.wording import counted

_GRAMMAR = r"""
?either: both | either OR both -> binary
?both: negation | both AND negation -> binary
?negation: comparison | NOT negation -> unary
?comparison: sum (COMPARE sum)*
?sum: product | sum SIGN product -> binary
?product: signed | product TIMES signed -> binary
?signed: atom | SIGN signed -> unary
?atom: NUMBER -> number
     | NAMED_RATE -> named_rate
     | NAME -> name
     | NAME "(" (either ("," either)*)? ")" -> call
     | "(" either ")"

OR.2: /or\b/i
AND.2: /and\b/i
NOT.2: /not\b/i
NAMED_RATE.2: /(cms|index)\s*\([^()]*\)/i
NAME: /[a-z_][a-z_0-9]*/i
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?(\s*(%|bps?\b))?/i
COMPARE: /[<>]=?/
SIGN: /[+-]/
TIMES: /[*\/]/
%ignore /\s+/
"""

FUNCTIONS: dict[str, int | None] = {"min": None, "max": None, "abs": 1, "if": 3, "share": 1, "average": 1}
"""How many arguments each takes; None for two or more."""

_NOT_OURS = {
    "=": "compare with <, <=, > or >=",
    "!": "compare with <, <=, > or >=, and negate with `not`",
    "&": "write `and`",
    "|": "write `or`",
    "^": "there are no powers, so multiply",
    ";": "separate arguments with commas",
    "?": "write if(condition, a, b)",
}


@dataclass(frozen=True)
class Formula:
    """A formula that is well formed. Two are equal if their texts are."""

    text: str
    root: Node = field(compare=False, repr=False)

    def __str__(self) -> str:
        return self.text


def formula(text: str, _: Any = None) -> Formula:
    text = str(text).strip()
    if not text:
        raise Invalid("this is empty; give a formula")
    if len(text) > limits.FORMULA_CHARACTERS:
        raise Invalid(f"this has more than {limits.FORMULA_CHARACTERS:,} characters; shorten it", code="past-limit")
    return Formula(text, _tree(text))


def nearest(name: str, known: Iterable[str], otherwise: str) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    return f"did you mean `{close[0]}`?" if close else otherwise


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, start="either", parser="lalr", lexer="basic")


@lru_cache(maxsize=1024)  # the deals of a book share a few formulas
def _tree(text: str) -> Node:
    from lark import UnexpectedCharacters, UnexpectedToken

    try:
        return _Builder(text).node(_parser().parse(text), depth=0)
    except UnexpectedCharacters as error:
        remedy = _NOT_OURS.get(error.char, "see docs/formulas.md for what is")
        raise Place((), text, error.pos_in_stream or 0).fault(
            f"{error.char!r} is no part of a formula; {remedy}"
        ) from None
    except UnexpectedToken as error:
        is_end = error.token.type == "$END"
        if "NUMBER" in error.expected:
            wanted = "a number, a name or an opening bracket"
        else:
            wanted = "a closing bracket" if is_end else "an operator, such as * or +,"
        is_stray = error.token == ")" and text.count(")") > text.count("(")
        message = "no bracket is open here; remove this one" if is_stray else f"{wanted} is missing here; add it"
        raise Place((), text, len(text) if is_end else error.token.start_pos).fault(message) from None


@dataclass(frozen=True)
class _Builder:
    """Turns Lark's tree into ours."""

    text: str

    def node(self, tree: Any, depth: int) -> Node:
        tokens = [child for child in tree.children if isinstance(child, str)]
        place = self._place(tokens[0])
        if depth > limits.FORMULA_DEPTH:
            raise too_deep(place)
        args = tuple(self.node(child, depth + 1) for child in tree.children if not isinstance(child, str))
        word = tokens[0].lower()
        match tree.data:
            case "number":
                return Node("number", value=_number(word, place), place=place)
            case "named_rate":
                return Node("observed", value=_named_rate(str(tokens[0]), place), place=place)
            case "name":
                return Node("name", value=word, place=place)
            case "call":
                return _call(word, args, place)
            case "comparison":
                links = [self._compared(sign, *sides) for sign, sides in zip(tokens, pairwise(args), strict=True)]
                return reduce(lambda left, right: Node("and", (left, right), place=right.place), links)
            case "unary" if word != "not":
                return Node(cast(Op, word), (Node("number", value=0.0, place=place), *args), place=place)
            case _:
                return Node(cast(Op, word), args, place=place)

    def _place(self, token: Any) -> Place:
        return Place((), self.text, token.start_pos)

    def _compared(self, sign: Any, left: Node, right: Node) -> Node:
        sides = (left, right) if ">" in sign else (right, left)
        return Node(">=" if "=" in sign else ">", sides, place=self._place(sign))


def too_deep(place: Place) -> Invalid:
    message = f"more than {limits.FORMULA_DEPTH} operations lie inside one another here; simplify the formula"
    return place.fault(message, code="past-limit")


class Written(float):
    """A number that keeps how it was written. Only its place in a formula tells whether it is a rate."""

    number: float
    unit: str | None

    @staticmethod
    def of(text: str) -> "Written":
        number, unit = split_unit(text)
        if abs(number) > 1e18:
            raise Invalid("this number is too large; keep numbers below 1e18")
        written = Written(number / f.PER_UNIT[unit or "decimal"])
        written.number, written.unit = number, unit
        return written


def _number(text: str, place: Place) -> Written:
    try:
        return Written.of("".join(text.split()))
    except Invalid as error:
        raise place.fault(str(error)) from None


def _named_rate(text: str, place: Place) -> Observed:
    kind, inside, _ = re.split(r"[()]", text)
    inside = inside.strip().strip("'\"")
    if kind.strip().lower() != "cms":
        if not inside:
            raise place.fault("the index's name is missing; give it, or write `index` alone for the leg's own")
        return Observed("index", inside.upper())
    with suppress(Invalid):
        tenor = parse_tenor(f"{inside}Y" if inside.isdigit() else inside)
        if tenor.months > 0 and not tenor.days:
            return Observed("cms", tenor)
    raise place.fault("`cms` takes the tenor of a swap, in years or months; give one, as in cms(10Y)")


def _call(name: str, args: tuple[Node, ...], place: Place) -> Node:
    if name in ("cms", "index"):
        raise place.fault(f"`{name}` takes no formula; write it as in cms(10Y) or index(EURIBOR-3M)")
    if name not in FUNCTIONS:
        known = [*FUNCTIONS, "cms", "index"]
        raise place.fault(f"`{name}` is no function; {nearest(name, known, 'use ' + ', '.join(known))}")
    op = cast(Op, name)
    count = FUNCTIONS[name]
    if count is None:
        if len(args) < 2:
            raise place.fault(f"`{name}` takes two or more arguments, not {len(args)}; separate them with commas")
        return reduce(lambda left, right: Node(op, (left, right), place=place), args)
    if len(args) != count:
        raise place.fault(f"`{name}` takes {counted(count, 'argument')}, not {len(args)}; check its commas")
    return Node(op, args, place=place)
