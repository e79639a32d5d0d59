"""The kernel that runs `evolve.sweep` backwards, for the derivatives of payoffs by all of the model's arrays.

A name that ends in _bar is the derivative of a payoff by that quantity. For states it is by their logarithm. An
*owner* is a deal, or several whose payoffs are added; each has its own bars and gradient. They go back together,
because the slopes of a step depend on the path alone and so are worked out once (`adjoint_slopes.py`).
See docs/mathematics.md#the-adjoint.
"""

from typing import Any

from lmmcli.arrays import Floats, Ints
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels.adjoint_layout import ACCRUING_BAR, ROLLED_BAR, Gradient, Reals, Scratch
from lmmcli.simulation.kernels.adjoint_step import divided_by_growth, hand_over, step_back
from lmmcli.simulation.kernels.compiled import helper, inlined, kernel
from lmmcli.simulation.kernels.evolve import fill_bonds
from lmmcli.simulation.kernels.lanes import doubles, spans, total
from lmmcli.simulation.kernels.layout import ACCRUING, FRONT, ModelArrays, Nodes, Smile, Sums

UNUSED = -1
"""The owner of a row of the output that no payoff depends on."""


@inlined
def _term_back(sum_bar: Floats, weight: float, bond: Floats, bond_bar: Floats) -> float:
    """Go back through one term of a sum of bonds. Returns the derivative by its weight."""
    weight_bar = doubles(0.0)
    for paths in spans(TILE):
        weight_bar += sum_bar[paths] * bond[paths]
        bond_bar[paths] += weight * sum_bar[paths]
    return float(total(weight_bar))


@inlined
def _take_total(bar: Reals) -> float:
    taken = doubles(0.0)
    for paths in spans(TILE):
        taken += doubles(bar[paths])
        bar[paths] = 0.0
    return float(total(taken))


@inlined
def _clear(bar: Reals) -> None:
    for paths in spans(TILE):
        bar[paths] = 0.0


@inlined
def _add_by_logarithm(log_bar: Floats, bond: Floats, bond_bar: Floats) -> None:
    """Take the derivative by a bond as one by its logarithm."""
    for paths in spans(TILE):
        log_bar[paths] += bond_bar[paths] * bond[paths]
        bond_bar[paths] = 0.0


@helper
def _sum_back(sums: Sums, s: int, sum_bar: Floats, scratch: Scratch, gradient: Gradient) -> int:
    """Turn the derivative by one sum into those by the bonds. Returns how many rates it reaches across."""
    depth = 0
    for entry in range(sums.starts[s], sums.starts[s + 1]):
        slot = sums.slots[entry]
        gradient.weights[entry] += _term_back(
            sum_bar, sums.weights[entry], scratch.bonds[slot], scratch.bonds_bar[slot]
        )
        depth = max(depth, slot - 1)
    return depth


@helper
def _bonds_back(
    node: Any,
    depth: int,
    holder: tuple[int, int],
    model: ModelArrays,
    state: Floats,
    scratch: Scratch,
    gradient: Gradient,
) -> None:
    """Turn the derivatives by the bonds, which it clears, into one owner's by the state."""
    owner, slot = holder
    bars, later_bar = scratch.bars, scratch.later_bar
    accruals, bases = model.accruals, model.bases
    _clear(later_bar)
    for j in range(depth - 1, -1, -1):
        rate = node.front + j
        _add_by_logarithm(later_bar, scratch.bonds[j + 2], scratch.bonds_bar[j + 2])
        x = state[node.target + FRONT + j]
        base_bar = divided_by_growth(later_bar, -1.0, x, bars[rate, slot], accruals[rate], bases[rate])
        gradient.bases[rate, owner] += base_bar
    _clear(scratch.bonds_bar[1])  # that bond is always one

    unit_bar = later_bar
    _clear(unit_bar)
    _add_by_logarithm(unit_bar, scratch.bonds[0], scratch.bonds_bar[0])
    if node.inside:
        rate = node.front
        stub, accruing = state[node.target + FRONT], state[node.target + ACCRUING]
        base_bar = divided_by_growth(unit_bar, 1.0, stub, bars[rate, slot], accruals[rate], bases[rate])
        base_bar += divided_by_growth(unit_bar, -1.0, accruing, bars[ACCRUING_BAR, slot], accruals[rate], bases[rate])
        gradient.bases[rate, owner] += base_bar
    hand_over(unit_bar, bars[ROLLED_BAR, slot])


@helper
def _join_main_chain(period: int, owner: int, scratch: Scratch) -> None:
    bars, reach = scratch.bars, scratch.reach
    side_slot = len(reach) - 1
    for rate in range(period, reach[side_slot]):
        hand_over(bars[rate, side_slot], bars[rate, owner])
    hand_over(bars[ACCRUING_BAR, side_slot], bars[ACCRUING_BAR, owner])
    hand_over(bars[ROLLED_BAR, side_slot], bars[ROLLED_BAR, owner])
    reach[owner] = max(reach[owner], reach[side_slot])
    reach[side_slot] = 0


@kernel
def sweep_back(
    nodes: Nodes,
    model: ModelArrays,
    smile: Smile | None,
    sums: Sums,
    state: Floats,
    predicted: Floats,
    out_bar: Floats,
    owners: Ints,
    column: int,
    scratch: Scratch,
    gradient: Gradient,
) -> None:
    """Go back through some nodes of a tile, which come just before those done so far, and add to the derivatives.

    `owners` has the owner of each row of `out_bar`.

    The bars of an owner are in its own slot of the scratch. Those of a side chain are in the last slot, until the
    chain joins the main one.
    """
    reach = scratch.reach
    side_slot = len(reach) - 1
    owner = 0
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        has_bonds = False
        s = node.first_sum
        while s < node.last_sum:
            if owners[sums.rows[s]] == UNUSED:
                s += 1
                continue
            if not has_bonds:
                fill_bonds(node, model.accruals, model.bases, state, scratch.bonds)
                has_bonds = True
            owner = owners[sums.rows[s]]
            depth = node.inside
            while s < node.last_sum and (owners[sums.rows[s]] == owner or owners[sums.rows[s]] == UNUSED):
                if owners[sums.rows[s]] == owner:
                    sum_bar = out_bar[sums.rows[s]][column:]
                    depth = max(depth, _sum_back(sums, s, sum_bar, scratch, gradient))
                s += 1
            slot = side_slot if node.side else owner
            _bonds_back(node, min(depth, node.bonds), (owner, slot), model, state, scratch, gradient)
            reach[slot] = node.stop if model.terminal else max(reach[slot], node.front + depth)
        if node.source >= 0:
            step_back(node, owner, model, smile, state, predicted, scratch, gradient)
        if node.side == 1 and reach[side_slot]:
            _join_main_chain(node.period, owner, scratch)
    if nodes[0].source < 0:
        _finish_at_root(scratch, gradient)


@helper
def _finish_at_root(scratch: Scratch, gradient: Gradient) -> None:
    """The bars are now by today's rates. Take them, and leave the scratch clear for another tile."""
    reach = scratch.reach
    for slot in range(len(reach) - 1):
        for rate in range(reach[slot]):
            gradient.levels[rate, slot] += _take_total(scratch.bars[rate, slot])
        _clear(scratch.bars[ROLLED_BAR, slot])
        reach[slot] = 0
