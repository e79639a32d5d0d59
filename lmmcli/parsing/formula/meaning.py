"""What a formula means: its names written out, its numbers told from its conditions, and its rates from both."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from lmmcli import limits
from lmmcli.errors import Invalid, Key
from lmmcli.parsing import fields as f
from lmmcli.parsing.formula.grammar import FUNCTIONS, Formula, Written, formula, nearest, too_deep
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


def written_out(given: Formula, key: Key, let: Mapping[str, Any], kind: Kind, let_key: Key = ("let",)) -> Node:
    """The tree of a formula that must be of this kind, with no names left in it. The keys are for its faults."""
    return _Names(let, let_key, has_rate=kind == "condition").tree(given.root, kind, _Within(key))


@dataclass(frozen=True)
class _Within:
    """What lies around a node."""

    key: Key
    names: tuple[str, ...] = ()  # that are being written out
    depth: int = 0
    is_averaged: bool = False


class _Names:
    def __init__(self, let: Mapping[str, Any], let_key: Key, has_rate: bool) -> None:
        self._let = {name.lower(): ((*let_key, name), meaning) for name, meaning in let.items()}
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


def note_rates(tree: Node, formulas: Mapping[Key, Any], context: f.Context) -> None:
    """File the readings of the numbers that stand for rates, so that their sizes are judged as any rate's is."""
    for node in _rates_in(tree, "rate"):
        for value in node.value.values() if isinstance(node.value, Mapping) else [node.value]:
            if isinstance(value, Written):
                reading = Reading("rate", value.number, value, value.unit, "own" if value.unit else "none")
                noted(formulas.get(node.place.key) if node.place.text else value, reading, context)


Unit = Literal["rate", "share", "other"]


def _unit(node: Node) -> Unit | None:
    """What a node is measured in, where something in it says. A share is of the notional, or of a period."""
    if node.op == "observed":
        return "other" if node.value.kind == "fx" else "rate"
    if node.op in ("previous", "rate"):
        return "rate"
    if node.op in ("paid", "share", "accrual"):
        return "share"
    units = [_unit(arg) for arg in (node.args[1:] if node.op == "if" else node.args)]
    if "other" in units or (node.op == "/" and units[1] == "rate") or (node.op == "*" and units == ["rate", "rate"]):
        return "other"
    if node.op in ("*", "/") and "accrual" in (arg.op for arg in node.args) and all(units):
        return "share" if node.op == "*" else "rate"
    if node.op in ("*", "/") and any(arg.op == "number" and _is_unit_change(arg.value) for arg in node.args):
        return "other"
    return "rate" if "rate" in units else "share" if "share" in units else None


def _is_unit_change(number: Any) -> bool:
    return not isinstance(number, Mapping) and number in (100, 10_000)


def _rates_in(node: Node, unit: Unit | None) -> Iterator[Node]:
    """The numbers that are rates, in a node that is measured in `unit`; and shares that are far above one."""
    if node.op == "number":
        is_large = not isinstance(node.value, Mapping) and node.value > 3
        if unit == "rate" or (unit == "share" and is_large):
            yield node
        return
    units: list[Unit | None] = [unit] * len(node.args)
    if node.op in _COMPARISONS:
        units = [_unit(node)] * 2
    elif node.op == "*":
        units = [unit if other.op == "share" else None for other in node.args[::-1]]
    elif node.op == "/":
        units = ["share" if unit == "rate" and node.args[1].op == "accrual" else None, None]
    for arg, arg_unit in zip(node.args, units, strict=True):
        yield from _rates_in(arg, arg_unit)
