"""Paths in two currencies, in the domestic spot measure (Jäckel, section XIII).

Each currency runs the usual kernel on one timeline. With Q the exchange rate, s its shift, v the vol of Q + s, and
rho the correlation of its driver with a foreign factor, that factor's Brownian motion gains the quanto drift

    -rho v (Q + s) / Q dt.

With c the growth of log(domestic bank account / foreign bank account) over a step, the exchange rate steps by

    Q' = exp(c) (Q + (Q + s') (exp(v dW - v^2 dt / 2) - 1)),

so that Q exp(-c) is exactly a martingale. s' is the mean of s exp(-c) over the step, on today's curves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.dates.clock import SAME
from lmmcli.market.fx import forward_rate
from lmmcli.market.observables import BrownianIncrement, ExchangeRate, Observable, SimulationState
from lmmcli.model.fx import JointLoadings
from lmmcli.simulation.blocks import TILE, Block
from lmmcli.simulation.kernels.draws import FADE_ROWS, Draws
from lmmcli.simulation.kernels.layout import NEVER
from lmmcli.simulation.observed import HeldPaths, Observed, StoredBlock
from lmmcli.simulation.plans.plan import SimulationPlan
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.steps.discrete_model import DiscreteModel
from lmmcli.simulation.steps.tiles import Tile

DOMESTIC, FOREIGN, RATE = 0, 1, 2
OWNERS = 3
"""A row of the joint state is OWNERS * (a currency's own row) + its owner, which is one of the three above."""

LOWEST = 0.01
"""A shifted exchange rate can fall to zero, where the quanto drift has a pole; it is taken at this share of spot."""


@dataclass(frozen=True, eq=False)
class JointModel:
    """Two currencies' models and their exchange rate. The drivers are that rate's, then each currency's factors."""

    domestic: DiscreteModel
    foreign: DiscreteModel
    joint: JointLoadings
    spot: float

    @property
    def settings(self) -> SimulationSettings:
        return self.domestic.settings

    @property
    def currencies(self) -> tuple[DiscreteModel, DiscreteModel]:
        return self.domestic, self.foreign

    @property
    def factors(self) -> int:
        return 1 + self.domestic.factors + self.foreign.factors

    @property
    def domestic_drivers(self) -> slice:
        return slice(1, 1 + self.domestic.factors)

    @property
    def foreign_drivers(self) -> slice:
        return slice(1 + self.domestic.factors, self.factors)

    def snapshot(self, time: float, horizon: float = np.inf) -> SimulationState:
        domestic_rows = OWNERS * self.domestic.snapshot(time).rows + DOMESTIC
        foreign_rows = OWNERS * self.foreign.snapshot(time).rows + FOREIGN
        rows = np.concatenate([domestic_rows, foreign_rows, [RATE]])
        return SimulationState(np.full(len(rows), time), rows)


@dataclass(frozen=True, eq=False)
class CrossCurrencyPlan:
    """The `PathGenerator` of two currencies: a plan for each, stepped together with the exchange rate."""

    model: JointModel
    times: Floats
    plans: list[SimulationPlan]  # each starts with the two observables of its bank account, at every time
    targets: list[Ints]  # where the rest of each plan's rows belong
    draws: Draws
    mixings: Floats  # [step, driver, motion]
    where: list[dict[Observable, slice]]

    def run(self, blocks: Sequence[Block], roots: Floats | None = None) -> Observed:
        model = self.model
        workspace = self.draws.workspace()
        drawn = workspace[: self.draws.rows].reshape(len(self.times), -1, TILE)
        tiles = [plan.tile() for plan in self.plans]
        outputs = [plan.output(blocks) for plan in self.plans]
        exchange_rates = np.empty((len(self.times), outputs[0].shape[1]))
        motions = np.empty((len(self.times), model.factors, outputs[0].shape[1]))
        owners = model.snapshot(float(self.times[0])).rows % OWNERS
        column = 0
        held = []
        for block in blocks:
            key = block.key(model.settings.seed)
            for start in block.tiles:
                columns = slice(column, column + TILE)
                self.draws.fill(key, start, workspace)
                motions[:, :, columns] = drawn[:, : model.factors]
                for currency, tile in enumerate(tiles):
                    tile.restart(self.plans[currency].today if roots is None else roots[owners == currency, columns])
                exchange_rates[0, columns] = model.spot if roots is None else roots[-1, columns]
                self._evolve(tiles, drawn, outputs=outputs, exchange_rates=exchange_rates[:, columns], column=column)
                held.append(self._held(tiles, exchange_rates[:, columns])[:, : block.paths_in_tile(start)])
                column += TILE
        values = self._assemble(outputs, exchange_rates, motions)
        return Observed(values[:, : sum(block.count for block in blocks)], HeldPaths.among(np.hstack(held)))

    def replay(self, stored: StoredBlock) -> Floats:
        """The output on stored paths. Where only the bank accounts are watched, any stored time will do."""

        def frames(currency: int) -> Callable[[float], Floats]:
            model = self.plans[currency].model
            motions = np.zeros((model.padded, stored.paths))  # a currency's own are never observed
            return lambda time: np.vstack([motions, stored.rates_state(model.factor_loadings, currency, time)])

        outputs = [plan.observe(frames(currency), stored.paths) for currency, plan in enumerate(self.plans)]
        return self._assemble(outputs, stored.at("exchange_rate", self.times), stored.at("brownian", self.times))

    def _held(self, tiles: Sequence[Tile], exchange_rates: Floats) -> Floats:
        """What `SimulationPlan.held` gives, for either currency's rates and for an exchange rate that has sunk."""
        held = np.minimum(*(plan.held(np.array(tile.held())) for plan, tile in zip(self.plans, tiles, strict=True)))
        if self.model.joint.fx.shift == 0:
            return held
        has_sunk = exchange_rates < LOWEST * self.model.spot
        sunk_at = np.where(has_sunk, self.times[:, None], NEVER).min(axis=0)
        return np.minimum(held, [sunk_at, np.where(sunk_at < NEVER, 0.0, NEVER)])

    def _assemble(self, outputs: Sequence[Floats], exchange_rates: Floats, motions: Floats) -> Floats:
        """The rows asked for, from each currency's, exchange_rates [time, path] and motions [time, motion, path]."""
        row_count = max(rows.stop for deal in self.where for rows in deal.values())
        values = np.empty((row_count, exchange_rates.shape[1]))
        for output, target in zip(outputs, self.targets, strict=True):
            values[target] = output[2 * len(self.times) :]
        curves = (self.model.domestic.curves, self.model.foreign.curves)
        for observable, rows in (pair for deal in self.where for pair in deal.items()):
            steps = np.searchsorted(self.times, np.minimum(observable.times, self.times[-1]) - SAME)
            if isinstance(observable, BrownianIncrement):
                changes = motions[steps] - motions[np.searchsorted(self.times, observable.since - SAME)]
                values[rows] = np.einsum("rf,rfp->rp", observable.weights, changes)
            elif isinstance(observable, ExchangeRate):  # for a few days past the grids it rolls along today's forwards
                carry = forward_rate(1.0, *curves, observable.times) / forward_rate(1.0, *curves, self.times[steps])
                values[rows] = exchange_rates[steps] * carry[:, None]
            elif isinstance(observable, SimulationState):
                is_rate = observable.rows == RATE
                values[rows][is_rate] = exchange_rates[steps[is_rate]]
        return values

    def _evolve(
        self, tiles: Sequence[Tile], drawn: Floats, *, outputs: Sequence[Floats], exchange_rates: Floats, column: int
    ) -> None:
        """Evolve one tile, from drawn[time, row, path], into each currency's output and exchange_rates[time, path]."""
        model = self.model
        fx = model.joint.fx
        lengths = np.diff(self.times)
        changes = self.mixings @ np.diff(drawn[:, : model.factors], axis=0)  # [step, driver, path]
        vols = fx.vol_at(self.times[:-1] + lengths / 2)
        diffusion = np.exp(vols[:, None] * changes[:, 0] - (vols**2 * lengths)[:, None] / 2)
        correlations = np.einsum("sfk,sk->sf", self.mixings[:, model.foreign_drivers], self.mixings[:, 0])
        quanto_drifts = correlations * (vols * lengths)[:, None]
        shifts = self._step_shifts
        draws = self._draws_by_currency(drawn, changes)
        foreign_motions = draws[FOREIGN][:, : model.foreign.factors]
        foreign_changes = changes[:, model.foreign_drivers]

        def advance(currency: int, nodes: slice) -> None:
            tile = tiles[currency]
            tile.sweep(tile.nodes[nodes], draws[currency].reshape(-1, TILE), outputs[currency], column)

        def discount(currency: int, step: int) -> Floats:
            """One over the bank account."""
            output = outputs[currency][:, column : column + TILE]
            return np.asarray(output[step] * output[len(self.times) + step])

        advance(DOMESTIC, slice(None))
        advance(FOREIGN, slice(0, 1))
        log_ratio = np.log(discount(FOREIGN, 0) / discount(DOMESTIC, 0))
        for step in range(len(lengths)):
            level = exchange_rates[step] + fx.shift
            leverage = level / np.maximum(exchange_rates[step], LOWEST * model.spot) if fx.shift else 1.0
            quanto_drift = quanto_drifts[step, :, None] * leverage
            foreign_motions[step + 1] = foreign_motions[step] + foreign_changes[step] - quanto_drift
            advance(FOREIGN, slice(step + 1, step + 2))
            next_log_ratio = np.log(discount(FOREIGN, step + 1) / discount(DOMESTIC, step + 1))
            exchange_rates[step + 1] = _next_exchange_rate(
                exchange_rates[step], diffusion=diffusion[step], carry=next_log_ratio - log_ratio, shift=shifts[step]
            )
            log_ratio = next_log_ratio

    @cached_property
    def _step_shifts(self) -> Floats:
        """The shift s' of each step."""
        forwards = forward_rate(1.0, self.model.domestic.curves, self.model.foreign.curves, self.times)
        return np.asarray(self.model.joint.fx.shift * (1 + forwards[:-1] / forwards[1:]) / 2)

    def _draws_by_currency(self, drawn: Floats, changes: Floats) -> list[Floats]:
        """Each currency's draws, [time, row, path]. The foreign motions, which drift, are left at zero."""
        model = self.model
        draws = []
        for index, currency in enumerate(model.currencies):
            draws.append(np.zeros((len(self.times), currency.padded + FADE_ROWS, TILE)))
            draws[index][:, currency.padded] = drawn[:, model.factors + index]
        draws[DOMESTIC][1:, : model.domestic.factors] = np.cumsum(changes[:, model.domestic_drivers], axis=0)
        return draws


def _next_exchange_rate(rate: Floats, *, diffusion: Floats, carry: Floats, shift: float) -> Floats:
    """The step at the top of this file. The limits keep an exploded path finite."""
    diffused = rate * diffusion + shift * (diffusion - 1)
    return np.asarray(np.clip(diffused * np.exp(np.clip(carry, -200, 200)), -1e100, 1e100))
