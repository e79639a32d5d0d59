"""What the adjoint's kernels work in, and what they give. Bars and slopes are singles or doubles, as the scratch is."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lmmcli.arrays import Floats, Ints
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels.compiled import aligned
from lmmcli.simulation.kernels.layout import ModelArrays

Reals = NDArray[Any]

# The rows of an owner's bars: one for each rate (inside its period, the stub), and then these.
ACCRUING_BAR, ROLLED_BAR = -2, -1

S, D = range(2)  # of `sums` and `sums_bar`, for each factor
Q, Q_GUESS, Q_AFTER = range(3)  # of `shares`
ON_SUMS, ON_FEED, ON_VARIANCE, FADE_NOISE = range(4)  # of `weights`: what the variance and the fade do
GUESS, FINAL = range(2)  # of `loading_slopes` for each factor, and of `held`
# Of `slopes`: what one rate fed to the sums, and then A_BY_B, which is what the bar of B adds to that of A.
FED, FED_CHANGE, FINAL_BY_CHANGE, GUESS_BY_FINAL, GUESS_BY_CHANGE, X_BY_FINAL, X_BY_CHANGE, X_BY_FED = range(8)


class Gradient(NamedTuple):
    """Derivatives, summed over paths. Owners lie side by side, here and in the scratch, as they are visited in turn."""

    loadings: Floats  # [period, rate, owner, factor]
    bases: Floats  # [rate, owner]
    levels: Floats  # [rate, owner]: by the logarithm of today's rate plus shift
    weights: Floats  # [entry of the sums]


class Scratch(NamedTuple):
    """Room for the way back. There is a slot for each owner, and a last one for the side chain in hand."""

    bars: Reals  # [row, slot, path]
    reach: Ints  # [slot]: one past the last rate that has a bar; zero until the slot has any
    bonds: Floats  # [bond, path]
    bonds_bar: Floats  # [bond, path]
    later_bar: Floats  # [path]: by the logarithm of all the bonds after some rate
    sums: Reals  # [position, factor, row, path]: the running sums and their changes, as each rate finds them
    sums_bar: Reals  # [slot, factor, row, path]
    shares: Reals  # [position, row, path]
    weights: Reals  # [whether the rate is accruing, row, path]
    slopes: Reals  # [row, path], of one rate
    loading_slopes: Reals  # [factor, row, path]: of its guess's and its corrector's exponents, by each loading
    held: Reals  # [row, path]: from one pass over the paths to the next

    @staticmethod
    def of(model: ModelArrays, owners: int, real: DTypeLike) -> "Scratch":
        rates, _, padded = model.loadings.shape
        bonds = aligned(rates + 2, TILE)
        bonds[1] = 1.0
        return Scratch(
            bars=aligned(rates + 2, owners + 1, TILE, dtype=real),
            reach=np.zeros(owners + 1, dtype=np.int64),
            bonds=bonds,
            bonds_bar=aligned(rates + 2, TILE),
            later_bar=aligned(TILE),
            sums=aligned(rates + 2, padded, 2, TILE, make=np.empty, dtype=real),
            sums_bar=aligned(owners + 1, padded, 2, TILE, dtype=real),
            shares=aligned(rates + 1, 3, TILE, dtype=real),
            weights=aligned(2, 4, TILE, dtype=real),
            slopes=aligned(8, TILE, dtype=real),
            loading_slopes=aligned(padded, 2, TILE, dtype=real),
            held=aligned(2, TILE, dtype=real),
        )
