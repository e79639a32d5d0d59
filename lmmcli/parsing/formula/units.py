"""Which of a formula's numbers are rates. In `2 * index - 0.5` the last is, and it was likely meant in percent."""

from collections.abc import Iterator, Mapping
from typing import Literal

from lmmcli.parsing.formula.grammar import Written
from lmmcli.products.formula.tree import Node

Unit = Literal["rate", "share", "other"]
"""A share is of the notional or of a year. An exchange rate, or a product of two rates, is neither."""

_LARGEST_SHARE = 3.0


def rates_in(node: Node, unit: Unit | None = "rate") -> Iterator[tuple[Node, Written]]:
    """The numbers that are rates, in a node that is measured in `unit`; and the shares that are far above one."""
    if node.op == "number":
        for number in node.value.values() if isinstance(node.value, Mapping) else [node.value]:
            if isinstance(number, Written) and (unit == "rate" or (unit == "share" and number > _LARGEST_SHARE)):
                yield node, number
        return
    units: list[Unit | None] = [unit] * len(node.args)
    if node.op in (">", ">="):
        units = [_unit(node)] * 2
    elif node.op == "*":
        units = [unit if other.op == "share" else None for other in node.args[::-1]]
    elif node.op == "/":
        units = ["share" if unit == "rate" and node.args[1].op == "accrual" else None, None]
    for arg, arg_unit in zip(node.args, units, strict=True):
        yield from rates_in(arg, arg_unit)


def _unit(node: Node) -> Unit | None:
    """What a node is measured in, where something in it says."""
    if node.op == "observed":
        return "other" if node.value.kind == "fx" else "rate"
    if node.op in ("previous", "rate"):
        return "rate"
    if node.op in ("paid", "share", "accrual"):
        return "share"
    units = [_unit(arg) for arg in (node.args[1:] if node.op == "if" else node.args)]
    if node.op == "*" and set(units) == {"rate", "share"}:
        return "share" if any(arg.op == "accrual" for arg in node.args) else "rate"
    is_rescaled = any(arg.op == "number" and arg.value in (100, 10_000) for arg in node.args)
    if "other" in units or (node.op == "/" and units[1]) or (node.op == "*" and (all(units) or is_rescaled)):
        return "other"
    return "share" if "share" in units else "rate" if "rate" in units else None
