"""What a formula means: its names written out, and its numbers told from its conditions."""

import re
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from lmmcli import limits
from lmmcli.errors import Invalid, Key
from lmmcli.parsing import fields as f
from lmmcli.parsing.formula.grammar import FUNCTIONS, Formula, Written, formula, nearest, too_deep
from lmmcli.parsing.formula.units import rates_in
from lmmcli.parsing.readings import Reading, noted
from lmmcli.parsing.values import number_readings, quoted
from lmmcli.products.formula.tree import INDEX, OVER_THE_PERIOD, Node, Observed, Place

Kind = Literal["number", "condition"]

_BUILT_IN = {
    "index": Node("observed", value=INDEX),
    "fx": Node("observed", value=Observed("fx")),
    "accrual": Node("accrual"),
    "previous": Node("previous"),
    "paid": Node("paid"),
    "rate": Node("rate"),
}
_RESERVED = {*_BUILT_IN, *FUNCTIONS, "cms", "and", "or", "not"}
_LOGIC = ("and", "or", "not")
_COMPARISONS = (">", ">=")


def _number_or_formula(text: str, _: Any) -> float | Formula:
    return Written.of(text) if number_readings(text)[0] else formula(text)


def _named_apart(names: dict[str, Any]) -> dict[str, Any]:
    for name in names:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z_0-9]*", name):
            raise Invalid(f"{quoted(name)} cannot stand in a formula; use letters, digits and _", name)
        if name.lower() in _RESERVED:
            raise Invalid(f"`{name}` has a meaning of its own in a formula; use another name", name)
    if len(set(map(str.lower, names))) < len(names):
        raise Invalid("a name is given twice, in different letter case; keep one")
    return names


Text = Annotated[Formula, f.Parsed(formula)]
_Steps = f.ByTime[Annotated[float, f.Parsed(lambda text, _: Written.of(text))]]
_Meaning = Annotated[
    Annotated[float | Formula, f.Parsed(_number_or_formula), f.ONE] | Annotated[_Steps, f.MAPPING],
    f.shapes("a number, a mapping from date to number, or a formula"),
]
Let = Annotated[dict[f.Text, _Meaning], AfterValidator(_named_apart)]


Names = dict[str, tuple[Key, Any]]
"""By each name in lower case: its key, and what `let` gives it."""


def written_out(given: Formula, key: Key, names: Names, kind: Kind, context: f.Context | None = None) -> Node:
    """The tree of a formula that must be of this kind, with no names left in it.

    With a `context`, the numbers that stand for rates are filed, so that their sizes are judged as any rate's is.
    """
    tree = _Writer(names, has_rate=kind == "condition").tree(given.root, kind, _Within(key))
    if context:
        formulas = dict(names.values()) | {key: given}
        for node, number in rates_in(tree):
            reading = Reading("rate", number.number, number, number.unit, "own" if number.unit else "none")
            noted(formulas[node.place.key] if node.place.text else number, reading, context)
    return tree


@dataclass(frozen=True)
class _Within:
    """What lies around a node."""

    key: Key
    names: tuple[str, ...] = ()  # that are being written out
    depth: int = 0
    is_averaged: bool = False


class _Writer:
    def __init__(self, let: Names, has_rate: bool) -> None:
        self._let = let
        self._has_rate = has_rate
        self._parts = 0

    def tree(self, node: Node, kind: Kind, within: _Within) -> Node:
        place = node.place._replace(key=within.key)
        self._parts += 1
        if within.depth > limits.FORMULA_DEPTH:
            raise too_deep(place)
        if self._parts > limits.FORMULA_PARTS:
            message = f"with its names written out, the formula has more than {limits.FORMULA_PARTS:,} parts"
            raise place.fault(f"{message}; simplify it", code="past-limit")
        within = replace(within, depth=within.depth + 1)
        if node.op == "name":
            return self._named(node.value, kind, place, within)
        _check_kind("condition" if node.op in (*_LOGIC, *_COMPARISONS) else "number", kind, place)
        if node.op in OVER_THE_PERIOD:
            if within.is_averaged:
                raise place.fault(f"`{node.op}` lies inside another `share` or `average`; take it outside")
            within = replace(within, is_averaged=True)
        args = tuple(self.tree(arg, _kind_of_argument(node, at), within) for at, arg in enumerate(node.args))
        return replace(node, args=args, place=place)

    def _named(self, name: str, kind: Kind, place: Place, within: _Within) -> Node:
        if name in within.names:
            raise place.fault(f"`{name}` is defined by itself; use `previous` for the period before")
        if name in self._let:
            key, meaning = self._let[name]
            if isinstance(meaning, Formula):
                return self.tree(meaning.root, kind, replace(within, key=key, names=(*within.names, name)))
            node = Node("number", value=f.by_date(meaning), place=Place(key))
        elif name in FUNCTIONS or name == "cms":
            raise place.fault(f"`{name}` is a function; give its arguments in brackets")
        elif name == "rate" and not self._has_rate:
            raise place.fault("`rate` is what this formula gives; use `previous` for that of the period before")
        elif name in _BUILT_IN:
            node = replace(_BUILT_IN[name], place=place)
        else:
            swap_rate = re.fullmatch(r"cms_?([0-9]+)y?", name)
            known = [f"cms({swap_rate[1]}Y)"] if swap_rate else [*self._let, *_BUILT_IN]
            raise place.fault(f"`{name}` is unknown; {nearest(name, known, 'give it in `let`')}")
        _check_kind("number", kind, place)
        return node


def _kind_of_argument(node: Node, position: int) -> Kind:
    return "condition" if node.op in (*_LOGIC, "share") or (node.op == "if" and position == 0) else "number"


def _check_kind(found: Kind, wanted: Kind, place: Place) -> None:
    if found == "condition" and wanted == "number":
        raise place.fault("a condition is no number; write if(condition, a, b) or share(condition)")
    if found == "number" and wanted == "condition":
        raise place.fault("a condition is needed here; compare this with <, <=, > or >=")
