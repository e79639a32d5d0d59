"""Swaption vols that follow from other numbers and the curves: SABR's parameters, or premiums."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid
from lmmcli.formulas.sabr import sabr_vol
from lmmcli.formulas.vol_convention import VolConvention, shifted_black
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.curves.curve import Curves

SABR_RISKS = ("alpha", "rho", "nu")
"""The parameters that have a vega. A desk holds beta and the shift."""

_LOWEST_STRIKE = 0.05
"""The share of forward plus shift below which a smile is flat, as Hagan's expansion fails towards zero."""


@dataclass(frozen=True, eq=False)
class Nodes:
    """The swaps of a matrix of quotes, on some curves. Arrays are [node]."""

    labels: tuple[str, ...]
    floating: BondSums  # whose times are the expiries
    annuity: BondSums
    curves: Curves

    @property
    def expiries(self) -> Floats:
        return self.floating.times

    @cached_property
    def annuities(self) -> Floats:
        return self.annuity.today(self.curves)

    @cached_property
    def forwards(self) -> Floats:
        return self.floating.today(self.curves) / self.annuities


@dataclass(frozen=True, eq=False)
class Premiums:
    """The prices of straddles at the money, as a share of the notional."""

    nodes: Nodes
    premiums: Floats  # [node]
    paid_at_expiry: bool

    def vols(self, node: Ints, offsets: Floats) -> Floats:
        """Normal vols, from: a straddle's value today = annuity * vol * sqrt(2 T / pi)."""
        nodes = self.nodes
        values = self.premiums * (nodes.curves.discount.discount(nodes.expiries) if self.paid_at_expiry else 1.0)
        return np.asarray(values / nodes.annuities / np.sqrt(2 * nodes.expiries / math.pi))[node]


@dataclass(frozen=True, eq=False)
class Sabr:
    """A smile at each node."""

    nodes: Nodes
    parameters: Mapping[str, Floats]  # alpha, beta, rho and nu, each [node]
    shifts: Floats  # [node]

    @property
    def convention(self) -> VolConvention:
        """Where the nodes' shifts differ, all vols are restated at the largest."""
        return shifted_black(float(self.shifts.max()))

    @cached_property
    def levels(self) -> Floats:
        """Forward plus shift."""
        levels = self.nodes.forwards + self.shifts
        if levels.min() <= 0:
            node = int(levels.argmin())
            forward = f"the forward of {self.nodes.labels[node]} is {self.nodes.forwards[node]:.2%}"
            raise Invalid(f"{forward}, and forward plus shift must be positive; give a larger one", "shift")
        return levels

    def vols(self, node: Ints, offsets: Floats) -> Floats:
        level, shift, expiry = self.levels[node], self.shifts[node], self.nodes.expiries[node]
        strike = np.maximum(level + offsets, _LOWEST_STRIKE * level)
        vols = sabr_vol(level, strike, expiry, **{name: values[node] for name, values in self.parameters.items()})
        if self.shifts.min() < self.shifts.max():
            root = np.sqrt(expiry)
            vols = shifted_black(shift).restated(vols * root, level - shift, strike - shift, self.convention) / root
        if not np.all(vols > 0):
            label = self.nodes.labels[int(node[np.argmin(vols > 0)])]
            raise Invalid(f"Hagan's formula gives {label} no positive vol; check its parameters")
        return vols

    def moved(self, name: str, change: Floats) -> "Sabr":
        values = self.parameters[name] + change
        if np.any(np.abs(values) >= 1 if name == "rho" else values < 0):
            raise Invalid(f"this takes SABR's {name} out of its range; use a smaller move")
        return replace(self, parameters={**self.parameters, name: values})


VolSource = Premiums | Sabr
