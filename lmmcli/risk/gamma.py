"""Gamma: a second difference in a parallel shift of the curve, with the model and the exercise rule fitted again.

A shift h averages the gamma over +-h. Where rates move by a deviation s before a kink or a jump in the payoff, that
takes off a share of about h^2 / (12 s^2). So each deal has the largest shift that is small beside its own s.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import CalibratedModel, PricingModel
from lmmcli.errors import CalibrationError, Invalid, Message, message_of
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import Grid
from lmmcli.market.observables import DiscountedUnit
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_paths import SimulatedPaths, observables_of
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.products.closed_form_terms import FutureTerms, LinearTerms
from lmmcli.risk.cap_formula import CapFormula
from lmmcli.risk.chained_jumps import ChainedJumps, chains_jumps
from lmmcli.risk.moves.scenarios import Scenario, with_scenario
from lmmcli.risk.revaluation import PricedDeals, fewer_paths, means_of
from lmmcli.risk.sensitivities import SingleFigure
from lmmcli.risk.views import WIDE_RAMP, SmoothedPaths
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import Block, Estimate
from lmmcli.simulation.estimates import scaled
from lmmcli.simulation.protocols import PathGenerator
from lmmcli.simulation.settings import SimulationSettings

SHIFTS = (10e-4, 3e-4, 1e-4, 0.3e-4, 0.1e-4, 0.03e-4, 0.01e-4)
"""The shifts are few, because each takes two calibrations, which all its deals share."""

_SHARE_OF_PATHS = {SHIFTS[0]: 1 / 4, SHIFTS[1]: 1 / 2}

SHIFTS_IN_A_DEVIATION = 3
"""A deviation holds at least this many shifts, so that the bias is under 1%."""

LEAST_IN_SINGLE = 1e-4
"""At this shift, rounding to single precision is about 1e-3 of a path's second difference. Its mean is far less."""

LAST_RESORT = 1e-4
"""A market that cannot be moved by a larger shift is tried with smaller ones, down to this."""


ShiftedMarkets = dict[float, PricingModel | Message]
"""The market fitted again at each of some shifts and at its opposite, or why it cannot be."""


def gamma_shifts(products: Sequence[SimulatedProduct], calibrated: PricingModel) -> list[float]:
    """The largest of the `SHIFTS` that suits each deal."""
    grid = calibrated.domestic.factor_loadings.grid
    variances_up_to = cache(partial(_normal_variances, calibrated.domestic))
    limits = [_deviation_to_kink(product, grid, variances_up_to) / SHIFTS_IN_A_DEVIATION for product in products]
    return [next((shift for shift in SHIFTS if shift <= most), SHIFTS[-1]) for most in limits]


class _Shift(NamedTuple):
    size: float
    models: tuple[PricingModel, PricingModel, PricingModel]  # up, base and down

    def settings(self, deals: PricedDeals) -> SimulationSettings:
        """The noise from a kink goes as 1 / sqrt(shift * paths), so a smaller shift has more paths."""
        precise = deals.in_double() if self.size < LEAST_IN_SINGLE else deals
        return fewer_paths(precise.settings, share=_SHARE_OF_PATHS.get(self.size, 1))

    def per_bp_squared(self, difference: Estimate) -> Estimate:
        return scaled(difference, (1e4 * self.size) ** -2)


def gammas(deals: PricedDeals, markets: ShiftedMarkets | None = None) -> list[SingleFigure | Message]:
    """Each deal's gamma, or why it has none. Any market that `markets` lacks is fitted here."""
    choices = _shifts(deals, dict(markets or {}))
    figures: dict[int, Estimate] = {}
    for shift in dict.fromkeys(choice for choice in choices if isinstance(choice, _Shift)):
        for way in (_of_known_deals, _of_caps, _of_callables, _by_changes_in_delta):
            left = [index for index, choice in enumerate(choices) if choice == shift and index not in figures]
            figures |= {index: shift.per_bp_squared(difference) for index, difference in way(deals, left, shift)}
    return [
        SingleFigure(figures[index], shift=choice.size) if isinstance(choice, _Shift) else choice
        for index, choice in enumerate(choices)
    ]


def _shifts(deals: PricedDeals, markets: ShiftedMarkets) -> list[_Shift | Message]:
    """Each deal's own shift, or the next by which the market can be moved; or why there is none."""
    first_choices = gamma_shifts(deals.simulated_products, deals.calibrated)
    markets |= shifted_markets(deals.calibrated, set(first_choices) - set(markets), deals.runner)

    @cache
    def from_size(size: float) -> _Shift | Message:
        markets.update(shifted_markets(deals.calibrated, {size} - set(markets), deals.runner))
        up, down = markets[size], markets[-size]
        if not (isinstance(up, Message) or isinstance(down, Message)):
            return _Shift(size, (up, deals.calibrated, down))
        if size > LAST_RESORT:
            return from_size(SHIFTS[SHIFTS.index(size) + 1])
        reason = next(market for market in (up, down) if isinstance(market, Message))
        return Message(reason.code, f"with the curve moved by {1e4 * size:g} bp, {reason}")

    return [from_size(size) for size in first_choices]


def shifted_markets(calibrated: PricingModel, shifts: Collection[float], runner: Runner) -> ShiftedMarkets:
    both_ways = [sign * shift for shift in sorted(set(shifts), reverse=True) for sign in (1, -1)]
    return dict(runner.map("Fits for gamma", partial(_shifted, calibrated), both_ways)) if both_ways else {}


def _shifted(calibrated: PricingModel, shift: float) -> PricingModel | Message:
    try:
        with np.errstate(all="ignore"):  # a fit checks its own result
            return with_scenario(calibrated, Scenario("gamma", curve=shift))
    except (Invalid, CalibrationError) as error:
        return message_of(error)


def _deviation_to_kink(product: SimulatedProduct, grid: Grid, variances_up_to: Callable[[int], list[Floats]]) -> float:
    """The least normal deviation of rates up to any date after today on which the deal looks at them.

    On each date it is that of the next rate to fix, or of the average of the rates up to the deal's end if less.
    """
    if isinstance(product.product.closed_form, LinearTerms | FutureTerms):
        return np.inf
    observables = observables_of(product.product).observables
    times = np.unique(np.concatenate([observable.times for observable in observables]))
    times = times[times > SAME]

    last_rate = int(np.clip(np.searchsorted(grid.times, product.horizon - SAME), 1, grid.size)) - 1
    next_rates = np.minimum(np.searchsorted(grid.times, times - SAME), last_rate)
    spans = grid.overlap(times)  # [time, step]
    variances = np.concatenate(
        [np.einsum("tk,kt->t", spans, yearly[:, next_rates]) for yearly in variances_up_to(last_rate)]
    )
    if any(isinstance(observable, DiscountedUnit) for observable in observables):
        variances /= 3  # a compounded rate is an average over the time that is left
    return float(np.sqrt(variances[variances > 1e-24].min(initial=np.inf)))


def _normal_variances(calibrated: CalibratedModel, last_rate: int) -> list[Floats]:
    """A year's variance of each rate up to the last, and of its average with the later ones. Each is [step, rate]."""
    factor_loadings = calibrated.factor_loadings
    levels = calibrated.market.curves.index.forwards(factor_loadings.grid) + factor_loadings.shifts
    moves = factor_loadings.loadings[:, : last_rate + 1] * levels[: last_rate + 1, None]  # [step, rate, factor]
    averages = np.cumsum(moves[:, ::-1], axis=1)[:, ::-1] / np.arange(last_rate + 1, 0, -1)[:, None]
    return [np.sum(rates**2, axis=2) for rates in (moves, averages)]


_Differences = Iterator[tuple[int, Estimate]]
"""The second differences of those of some deals that one way suits."""


def _second_difference(up: Estimate, base: Estimate, down: Estimate) -> Estimate:
    return Estimate(up.means - 2 * base.means + down.means, base.paths)


def _of_known_deals(deals: PricedDeals, indexes: list[int], shift: _Shift) -> _Differences:
    known = [index for index in indexes if deals.simulated_products[index].is_known]
    prices = [deals.only(known).prices_in(model, deals.settings) for model in shift.models]
    return zip(known, map(_second_difference, *prices), strict=True)


def _of_caps(deals: PricedDeals, indexes: list[int], shift: _Shift) -> _Differences:
    up, _, down = shift.models
    for index in indexes:
        if formula := CapFormula.of(deals, index):
            yield index, formula.second_difference(up, down)


def _of_callables(deals: PricedDeals, indexes: list[int], shift: _Shift) -> _Differences:
    """Differences of prices, which do not need an optimal rule.

    A path that changes its exercise date adds noise that goes as shift^-1.5, so only the widest shift can bear them.
    The training paths serve if there are enough: hindsight flatters all three prices alike.
    """
    chosen = [index for index in indexes if deals.rules[index] and shift.size == SHIFTS[0]]
    callables, settings = deals.only(chosen), shift.settings(deals)

    def prices_in(model: PricingModel) -> list[Estimate]:
        if settings.paths > deals.valuer.method.training_paths:
            return callables.prices_in(model, settings)
        return [rule.in_sample for rule in callables.rules_in(model, settings) if rule]

    return zip(chosen, map(_second_difference, *map(prices_in, shift.models)), strict=True)


def _by_changes_in_delta(deals: PricedDeals, indexes: list[int], shift: _Shift) -> _Differences:
    """The way that suits any deal. A rule is trained in each moved market."""
    settings = shift.settings(deals)
    for group in deals.groups(indexes, settings):
        chosen = deals.only(group)
        requests = [product.observables for product in chosen.simulated_products]
        job = _ChangeInDelta(
            products=chosen.simulated_products,
            plans=[model.simulator(settings).compile(requests) for model in shift.models],
            rules=[chosen.rules_in(model, settings) for model in shift.models],
        )
        yield from zip(group, means_of("Gamma", job, settings.paths, deals.runner), strict=True)


@dataclass(frozen=True, eq=False)
class _ChangeInDelta:
    """Each second difference, summed over a block, with jumps smoothed and no path compared across exercise dates.

    An optimal rule is indifferent on its boundary, so the change in price over a shift is the integral of the delta
    with frozen decisions. The trapezium rule takes the mean of those frozen at the shift's two ends.
    """

    products: Sequence[SimulatedProduct]
    plans: Sequence[PathGenerator]  # up, base and down
    rules: Sequence[Sequence[ExerciseRule | None]]  # in each of those markets, for each deal

    def __call__(self, block: Block) -> list[float]:
        with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
            values = [plan.run([block]).values for plan in self.plans]
            differences = []
            for deal, (product, *rules) in enumerate(zip(self.products, *self.rules, strict=True)):
                paths = [SimulatedPaths(each, plan.where[deal]) for each, plan in zip(values, self.plans, strict=True)]
                changes = (_chained_changes if chains_jumps(product) else _changes)(product, rules, paths)
                differences.append(float(changes.sum()))
            return differences


_FROZEN_AT = ((0, 0), (0, 1), (2, 2), (2, 1))
"""Of up, base and down: each moved market, with each end of its move."""


def _changes(product: SimulatedProduct, rules: Sequence[ExerciseRule | None], markets: list[SimulatedPaths]) -> Floats:
    """[path]: the changes from base to up and to down, each the mean of those with either end's decisions frozen."""
    outcomes, stops = [], []  # in each market: [outcome, path] and [path]
    for rule, paths in zip(rules, markets, strict=True):
        flows = product.flows(SmoothedPaths(paths, widest=WIDE_RAMP))
        if rule is None:
            outcomes.append(flows.sum(axis=0, keepdims=True))
            stops.append(np.zeros(flows.shape[1], dtype=np.int64))
        else:
            exercise_data = product.exercise_data(paths, flows)
            outcomes.append(exercise_data.outcomes)
            stops.append(rule.apply(exercise_data).stops)
    each = np.arange(len(stops[1]))
    return np.asarray(sum((outcomes[moved] - outcomes[1])[stops[end], each] for moved, end in _FROZEN_AT) / 2)


def _chained_changes(
    product: SimulatedProduct, rules: Sequence[ExerciseRule | None], markets: list[SimulatedPaths]
) -> Floats:
    """The same, with either end's jumps frozen too."""
    ends = [ChainedJumps.of(product, rule, paths, WIDE_RAMP) for rule, paths in zip(rules, markets, strict=True)]
    return np.asarray(
        sum(ends[end].values(markets[moved]) - ends[end].values(markets[1]) for moved, end in _FROZEN_AT) / 2
    )
