"""Two currencies and their exchange rate, in the domestic spot measure. `plans/fx_plan.py` steps the paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME
from lmmcli.market.fx import forward_rate
from lmmcli.market.observables import DiscountedUnit, ExchangeRate, Observable, SimulationState
from lmmcli.simulation.bridge import Motion, bisection, factor_rank, independent, ranked_dimensions
from lmmcli.simulation.kernels.draws import DRAW, FADE_ROWS, Draws
from lmmcli.simulation.plans.compiling import compile_plan
from lmmcli.simulation.plans.fx_plan import FOREIGN, OWNERS, CrossCurrencyPlan, JointModel
from lmmcli.simulation.plans.late_start import not_before, sharing_increments
from lmmcli.simulation.plans.plan import rows_of
from lmmcli.simulation.protocols import Request
from lmmcli.simulation.simulator import orthonormal
from lmmcli.simulation.steps.timeline import distinct


@dataclass(frozen=True, eq=False)
class CrossCurrencySimulator(JointModel):
    """The `PathSimulator` of two currencies."""

    deals_share_paths = False  # every event lies on the main chain

    @cached_property
    def times(self) -> Floats:
        times = distinct(np.concatenate([self.joint.times, self.domestic.times, self.foreign.times]))
        return np.asarray(times[times <= self.joint.times[-1] + SAME])

    def mixing(self, time: float) -> Floats:
        """The matrix [driver, motion] from independent motions, the leading ones first, to the correlated drivers."""
        values, vectors = np.linalg.eigh(self.joint.factor_correlation(time))
        square_root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
        ranks = np.concatenate([[-1], *(np.arange(currency.factors) for currency in self.currencies)])
        return np.asarray(square_root[:, np.argsort(ranks, kind="stable")])

    def rows_of_currency(self, snapshot: SimulationState, currency: int) -> Bools:
        return np.asarray(snapshot.rows % OWNERS == currency)

    def state_regressors(self, times: Floats) -> list[Observable]:
        """There are none: a product that depends on the exchange rate regresses on it itself."""
        return []

    def variance_shocks(self, times: Floats) -> None:
        return None

    def archived_series(self, times: Floats) -> dict[str, Observable]:
        return {"exchange_rate": ExchangeRate(times)}

    def directions(self, start: float, end: float, horizon: float) -> Floats:
        """The mixes that move the exchange rate and the level of each curve."""
        moves = np.zeros((3, self.factors))
        moves[0, 0] = end > start + SAME
        moves[1, self.domestic_drivers] = self.domestic.curve_moves(start, end, horizon)[0]
        moves[2, self.foreign_drivers] = self.foreign.curve_moves(start, end, horizon)[0]
        return orthonormal(moves @ self.mixing(start))

    def compile(self, requests: Sequence[Request], start: float = 0.0) -> CrossCurrencyPlan:
        where = rows_of(requests)
        events = self._events(where, start)
        times = distinct(np.append(events, self.times[(self.times > start) & (self.times < events[-1])]))
        plans = []
        targets = []
        for index, currency in enumerate(self.currencies):
            bank_account: Request = [DiscountedUnit(times), BondSums.single(times, times)]
            observables, rows = self._share_of_currency(where, index)
            plans.append(compile_plan(currency, [[*bank_account, *observables]], start, times))
            targets.append(rows)
        steps = len(times) - 1
        return CrossCurrencyPlan(
            model=self,
            times=times,
            plans=plans,
            targets=targets,
            draws=self._draws(times, events),
            mixings=np.array([self.mixing(time) for time in times[:-1]]).reshape(steps, self.factors, self.factors),
            where=where,
        )

    def now_and_later(
        self, requests: Sequence[Request], start: float, decisions: Floats
    ) -> tuple[CrossCurrencyPlan, CrossCurrencyPlan]:
        later_spot = float(forward_rate(self.spot, self.domestic.curves, self.foreign.curves, start))
        now = self.compile(requests)
        later = replace(self, spot=later_spot).compile([not_before(request, start) for request in requests], start)
        if not np.any(decisions > start + SAME):
            return now, later
        return now, replace(later, draws=sharing_increments(now.draws, later.draws))

    def _events(self, where: list[dict[Observable, slice]], start: float) -> Floats:
        """The start, and the times at which the deals look at the paths."""
        events = np.concatenate([[start], *(observable.times for deal in where for observable in deal)])
        return distinct(np.minimum(events, self.times[-1]))

    def _share_of_currency(self, where: list[dict[Observable, slice]], currency: int) -> tuple[list[Observable], Ints]:
        """What one currency's kernel must observe, and the rows of the joint output where that belongs."""
        observables: list[Observable] = []
        targets = [np.empty(0, dtype=np.int64)]
        for deal in where:
            for observable, rows in deal.items():
                places = np.arange(rows.start, rows.stop)
                times = np.minimum(observable.times, self.times[-1])
                if isinstance(observable, BondSums | DiscountedUnit) and observable.foreign == (currency == FOREIGN):
                    observables.append(replace(observable, times=times))
                    targets.append(places)
                elif isinstance(observable, SimulationState):
                    held = self.rows_of_currency(observable, currency)
                    observables.append(SimulationState(times[held], observable.rows[held] // OWNERS))
                    targets.append(places[held])
        return observables, np.concatenate(targets)

    def _draws(self, times: Floats, events: Floats) -> Draws:
        """The draws, which at each time are the independent motions and then a normal for each currency's fade."""
        stride = self.factors + FADE_ROWS
        dimensions = self._dimensions(times[1:], events)
        motions = [Motion(times, dimensions[:, factor], factor, stride) for factor in range(self.factors)]
        recipe = [draw for motion in motions for draw in motion.draws(len(times) - 1)]
        for step, of_fades in enumerate(dimensions[:, self.factors :].tolist(), start=1):
            recipe += independent(step * stride + self.factors, of_fades)
        settings = self.settings
        return Draws(np.array(recipe, dtype=DRAW), len(times) * stride, settings.generator, settings.precision, motions)

    def _dimensions(self, times: Floats, events: Floats) -> Ints:
        """The draws' dimensions, [time, row]. A time's go by what it is, as its place among the others changes daily.

        The deal's last event is drawn first, and then the domestic steps by bisection. After those come the foreign
        steps, the dates of the exchange rate's vols, and the other events, counted back from the last.
        """
        stride = self.factors + FADE_ROWS
        steps = self.domestic.times[1:]
        order = np.append(0, 1 + bisection(len(steps)))
        leading = np.column_stack(ranked_dimensions([order] * stride, [factor_rank(row) for row in range(stride)]))
        others = np.concatenate([self.foreign.times, self.joint.fx.until, events[::-1]])
        dimensions = np.vstack([leading, leading.size + np.arange(len(others) * stride).reshape(-1, stride)])

        candidates = np.concatenate([events[-1:], steps, others])
        places = np.searchsorted(times, candidates - SAME)
        is_there = np.abs(np.append(times, np.inf)[places] - candidates) <= SAME
        least = np.full((len(times), stride), dimensions.size)  # a time of two kinds goes by the one drawn first
        np.minimum.at(least, places[is_there], dimensions[is_there])
        return least
