"""The Black-Derman-Toy tree, fitted to a discount curve and to caplets.

Node j = 0..i of step i has the short rate r(i, j) = U_i exp((2j - i) sigma_i sqrt(dt)), continuously compounded
until step i + 1, and leads to the nodes j and j + 1 with probability one half each.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.formulas.vol_convention import BLACK
from lmmcli.simulation.kernels.compiled import cached

_PRICE_TOLERANCE = 1e-12
_MAX_DEVIATION = 8.0  # of the logarithm of the short rate
_MAX_SWEEPS = 50


@dataclass(frozen=True)
class Caplet:
    """A caplet pays max(P(expiry, start) - strike_growth P(expiry, end), 0) at `expiry`. The dates are steps."""

    expiry: int
    start: int
    end: int
    strike_growth: float
    price: float


@dataclass(frozen=True)
class Tree:
    """A fitted tree. `medians` holds U_i and `sigmas` sigma_i, for each step but the last."""

    dt: float
    medians: Floats
    sigmas: Floats

    def roll_back(self, values: Floats, start: int, end: int) -> Floats:
        """The discounted expectation at step `end` of `values`, [..., start + 1], at the later step `start`."""
        if not 0 <= end <= start <= len(self.medians) or values.shape[-1] != start + 1:
            raise ValueError(f"cannot roll {values.shape[-1]} nodes from step {start} back to step {end}")
        rows = np.array(values, dtype=float, order="C").reshape(-1, start + 1)
        _roll_back(rows, start, end, self.dt, self.medians, self.sigmas)
        return rows[:, : end + 1].reshape(*values.shape[:-1], end + 1)

    def flows_value(self, steps: Ints, amounts: Floats, at: int) -> Floats:
        """The value at each node of step `at` of fixed amounts paid then or later."""
        now = int(steps.max(initial=at))
        values = np.zeros(now + 1)
        for step in sorted({at, *steps.tolist()}, reverse=True):
            values = self.roll_back(values, now, step) + amounts[steps == step].sum()
            now = step
        if now < at:
            raise ValueError(f"a flow at step {now} has no value at step {at}")
        return values

    def option_value(self, exercises: Sequence[tuple[int, Ints, Floats]]) -> float:
        """Today's value of the right to take, once, at one of the steps given, the flows that go with that step."""
        now = max((int(steps.max(initial=at)) for at, steps, _ in exercises), default=0)
        cash = np.zeros((len(exercises) + 1, now + 1))  # a row for each exercise, then one for the option
        for row, (at, steps, amounts) in enumerate(exercises):
            if np.any(steps < at):
                raise ValueError(f"a flow at step {steps.min()} has no value at step {at}")
            np.add.at(cash[row], steps, amounts)
        dates = np.array([at for at, _, _ in exercises], dtype=np.int64)
        values = np.zeros_like(cash)
        for step in sorted({0, now, *dates.tolist(), *np.flatnonzero(cash.any(axis=0)).tolist()}, reverse=True):
            values = self.roll_back(values, now, step) + cash[:, step, None]
            now = step
            values[-1] = values[np.append(dates == step, True)].max(axis=0)
        return float(values[-1, 0])


def fit_tree(times: Floats, discounts: Floats, caplets: Sequence[Caplet]) -> Tree:
    """The tree on evenly spaced `times` that reprices today's `discounts` and the `caplets`.

    Sigma is constant from one caplet's expiry to the next. The first also covers the opening steps.
    """
    _check(times, discounts, caplets)
    steps = len(times) - 1
    discounts = np.array(discounts, dtype=float)
    tree = Tree(float(times[-1]) / steps, np.zeros(steps), np.zeros(steps))
    edges = [0, *(caplet.expiry for caplet in caplets[1:]), steps]
    spans = [slice(edges[k], edges[k + 1]) for k in range(len(caplets))]
    for caplet, span in zip(caplets, spans, strict=True):
        tree.sigmas[span] = _black_vol(caplet, discounts, tree.dt)

    # A period that ends after the next expiry feels the next sigma too, so sweep until no sigma moves.
    for _ in range(_MAX_SWEEPS):
        prices = np.ones(1)  # of the states at the start of the span
        moved = []
        for index, (caplet, span) in enumerate(zip(caplets, spans, strict=True)):
            guess = float(tree.sigmas[span.start])
            miss = partial(_caplet_miss, tree, discounts, prices, caplet, span)
            sigma = _solve(miss, guess, _MAX_DEVIATION / math.sqrt(times[caplet.end]))
            if sigma is None:
                raise CalibrationError(
                    f"no volatility of the tree gives caplet {index} its price of {caplet.price:.6g}; check its quote"
                )
            if sigma != guess:
                moved.append(index)
            tree.sigmas[span] = sigma
            prices = _advance(prices, span.stop, discounts, tree.dt, tree.medians, tree.sigmas)
        if not moved:
            return tree
    raise CalibrationError(
        f"the tree's volatility for caplet {moved[0]} does not settle; use caplets that overlap less"
    )


def _check(times: Floats, discounts: Floats, caplets: Sequence[Caplet]) -> None:
    if len(times) != len(discounts) or not np.allclose(times, np.linspace(0, times[-1], len(times)), rtol=1e-4):
        raise Invalid("the tree needs evenly spaced times from zero, with a discount factor for each")
    falling = (np.diff(discounts) < 0) & (discounts[1:] > 0)
    if not falling.all():
        raise Invalid(
            f"the forward rate at {times[np.argmin(falling)]:.4g} years is not positive, "
            "and the Black-Derman-Toy tree has only positive rates; use another method",
            code="not-supported",
        )
    if not caplets:
        raise Invalid("the tree needs at least one caplet to set its volatility", code="not-supported")
    previous = 0
    for index, caplet in enumerate(caplets):
        if not previous < caplet.expiry <= caplet.start < caplet.end < len(times):
            raise Invalid(f"caplet {index} must expire after today and after the one before, and end inside the tree")
        previous = caplet.expiry


def _black_vol(caplet: Caplet, discounts: Floats, dt: float) -> float:
    """The caplet's Black volatility, which is close to its sigma, or 20% if it has none."""
    payment = discounts[caplet.end]
    forward = discounts[caplet.start] / payment - 1
    deviation = float(BLACK.implied_deviation(caplet.price / payment, forward, caplet.strike_growth - 1))
    return deviation / math.sqrt(caplet.expiry * dt) if deviation > 0 else 0.2


def _caplet_miss(tree: Tree, discounts: Floats, prices: Floats, caplet: Caplet, span: slice, sigma: float) -> float:
    """Put `sigma` on `span`, refit from the state `prices` at its start, and return the error in the caplet."""
    tree.sigmas[span] = sigma
    at_expiry = _advance(prices, caplet.expiry, discounts, tree.dt, tree.medians, tree.sigmas)
    _advance(at_expiry, caplet.end, discounts, tree.dt, tree.medians, tree.sigmas)
    swap = tree.flows_value(np.array([caplet.start, caplet.end]), np.array([1, -caplet.strike_growth]), caplet.expiry)
    return float(at_expiry @ np.maximum(swap, 0.0)) - caplet.price


def _solve(miss: Callable[[float], float], guess: float, ceiling: float) -> float | None:
    """The root in [0, ceiling] of an increasing function, bracketed outwards from `guess`; None if it has none."""
    from scipy.optimize import brentq

    @cache
    def error(sigma: float) -> float:
        value = miss(sigma)
        return 0.0 if abs(value) <= _PRICE_TOLERANCE else value

    near = far = min(guess, ceiling)
    step = -math.copysign(0.01, error(near))
    while error(far) * step < 0:
        near = far
        far = min(max(far + step, 0.0), ceiling)
        step *= 3
        if far == near:
            return None
    if math.isnan(error(far)):
        return None
    return far if error(far) == 0 else float(brentq(error, near, far, xtol=1e-15))


@cached
def _spreads(step: int, spacing: float) -> Floats:
    """exp((2j - i) spacing) for the nodes of step i, kept far from overflow."""
    spreads = np.empty(step + 1)
    up = math.exp(step % 2 * spacing)
    ratio = math.exp(2 * spacing)
    for j in range((step + 1) // 2, step + 1):
        spreads[j], spreads[step - j] = up, 1 / up
        up = min(up * ratio, 1e100)
    return spreads


@cached
def _discount(x: float) -> float:
    """exp(-x). Most nodes of a long tree have rates so low or so high that it need not be called."""
    if x < 1e-6:
        return 1 - x * (1 - x / 2)
    return math.exp(-x) if x < 50 else 0.0


@cached
def _advance(prices: Floats, end: int, discounts: Floats, dt: float, medians: Floats, sigmas: Floats) -> Floats:
    """Carry state prices forward to step `end`, setting each U_i on the way to match the next discount factor."""
    for i in range(len(prices) - 1, end):
        spreads = _spreads(i, sigmas[i] * math.sqrt(dt))
        discounted = np.zeros(i + 3)  # with a zero at each end
        medians[i] = 0.0
        for _ in range(1000):  # the bond is convex in U_i, so Newton's method climbs from zero without overshoot
            bond = slope = 0.0
            scale = medians[i] * dt
            for j in range(i + 1):
                value = prices[j] * _discount(scale * spreads[j])
                discounted[j + 1] = value
                bond += value
                slope += value * spreads[j]
            if bond <= discounts[i + 1] * (1 + 1e-13):
                break
            medians[i] += (bond - discounts[i + 1]) / (slope * dt)
        prices = np.empty(i + 2)
        for j in range(i + 2):
            price = (discounted[j] + discounted[j + 1]) / 2
            prices[j] = price if price > 1e-150 else 0.0  # subnormal numbers are slow
    return prices


@cached
def _roll_back(rows: Floats, start: int, end: int, dt: float, medians: Floats, sigmas: Floats) -> None:
    """Backward induction in place: the first `end + 1` entries of each row are the result."""
    for i in range(start - 1, end - 1, -1):
        weights = _spreads(i, sigmas[i] * math.sqrt(dt))
        for j in range(i + 1):
            weights[j] = _discount(medians[i] * dt * weights[j]) / 2
        for row in rows:
            for j in range(i + 1):
                row[j] = weights[j] * (row[j] + row[j + 1])
