"""Gamma: a second difference in a parallel shift of the curve, with the model and the exercise rule fitted again.

A shift h averages the gamma over +-h. Where rates move by a deviation s before a kink or a jump in the payoff, that
takes off a share of about h^2 / (12 s^2). So each deal has the largest shift that is small beside its own s.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.calibration.calibrated import CalibratedModel, PricingModel
from lmmcli.errors import CalibrationError, Invalid, Message, message_of
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import DiscountedUnit
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_paths import SimulatedPaths, observables_of
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.products.closed_form_terms import FutureTerms, LinearTerms
from lmmcli.risk.moves.scenarios import Scenario, with_scenario
from lmmcli.risk.revaluation import PricedDeals, means_of
from lmmcli.risk.sensitivities import SingleFigure
from lmmcli.risk.views import WIDE_RAMP, SmoothedPaths
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import Block, Estimate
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


def gamma_shift(product: SimulatedProduct, calibrated: PricingModel) -> float:
    """The largest of the `SHIFTS` that suits a deal."""
    most = _deviation_to_kink(product, calibrated.domestic) / SHIFTS_IN_A_DEVIATION
    return next((shift for shift in SHIFTS if shift <= most), SHIFTS[-1])


def gammas(deals: PricedDeals, markets: ShiftedMarkets | None = None) -> list[SingleFigure | Message]:
    """Each deal's gamma, or why it has none. Any market that `markets` lacks is fitted here."""
    first_choices = [gamma_shift(product, deals.calibrated) for product in deals.simulated_products]
    markets = dict(markets or {})
    markets |= shifted_markets(deals.calibrated, set(first_choices) - set(markets), deals.runner)
    answers: dict[int, SingleFigure | Message] = {}
    for shift in SHIFTS:
        chosen = [index for index, first in enumerate(first_choices) if index not in answers and shift <= first]
        if not chosen:
            continue
        if shift not in markets:
            markets |= shifted_markets(deals.calibrated, [shift], deals.runner)
        up, down = markets.pop(shift), markets.pop(-shift)
        if isinstance(up, Message) or isinstance(down, Message):
            if shift <= LAST_RESORT:
                reason = next(market for market in (up, down) if isinstance(market, Message))
                failure = Message(reason.code, f"with the curve moved by {1e4 * shift:g} bp, {reason}")
                answers |= dict.fromkeys(chosen, failure)
            continue
        for index, difference in zip(chosen, _second_differences(deals.only(chosen), up, down, shift), strict=True):
            per_bp_squared = Estimate(difference.means / (1e4 * shift) ** 2, difference.paths)
            answers[index] = SingleFigure(per_bp_squared, shift=shift)
    return [answers[index] for index in range(len(first_choices))]


def shifted_markets(calibrated: PricingModel, shifts: Collection[float], runner: Runner) -> ShiftedMarkets:
    both_ways = [sign * shift for shift in sorted(set(shifts), reverse=True) for sign in (1, -1)]
    return dict(runner.map("Fits for gamma", partial(_shifted, calibrated), both_ways)) if both_ways else {}


def _shifted(calibrated: PricingModel, shift: float) -> PricingModel | Message:
    try:
        with np.errstate(all="ignore"):  # a fit checks its own result
            return with_scenario(calibrated, Scenario("gamma", curve=shift))
    except (Invalid, CalibrationError) as error:
        return message_of(error)


def _deviation_to_kink(product: SimulatedProduct, calibrated: CalibratedModel) -> float:
    """The least normal deviation of rates up to any date after today on which the deal looks at them.

    On each date it is that of the next rate to fix, or of the average of the rates up to the deal's end if less.
    """
    if isinstance(product.product.closed_form, LinearTerms | FutureTerms):
        return np.inf
    factor_loadings = calibrated.factor_loadings
    grid = factor_loadings.grid
    observables = observables_of(product.product).observables
    times = np.unique(np.concatenate([observable.times for observable in observables]))
    times = times[times > SAME]

    levels = calibrated.market.curves.index.forwards(grid) + factor_loadings.shifts
    last_rate = int(np.clip(np.searchsorted(grid.times, product.horizon - SAME), 1, grid.size)) - 1
    next_rates = np.minimum(np.searchsorted(grid.times, times - SAME), last_rate)
    moves = factor_loadings.loadings[:, : last_rate + 1] * levels[: last_rate + 1, None]  # [step, rate, factor]
    averages = np.cumsum(moves[:, ::-1], axis=1)[:, ::-1] / np.arange(last_rate + 1, 0, -1)[:, None]
    spans = grid.overlap(times)  # [time, step]
    variances = np.concatenate(
        [np.einsum("tk,kt->t", spans, np.sum(rates**2, axis=2)[:, next_rates]) for rates in (moves, averages)]
    )
    if any(isinstance(observable, DiscountedUnit) for observable in observables):
        variances /= 3  # a compounded rate is an average over the time that is left
    return float(np.sqrt(variances[variances > 1e-24].min(initial=np.inf)))


def _second_differences(deals: PricedDeals, up: PricingModel, down: PricingModel, shift: float) -> list[Estimate]:
    """The noise from a kink goes as 1 / sqrt(shift * paths), so a smaller shift has more paths."""
    if shift < LEAST_IN_SINGLE:
        deals = deals.in_double()
    is_widest = shift == SHIFTS[0]
    settings = deals.fewer_paths(share=_SHARE_OF_PATHS.get(shift, 1))
    calibrated_models = (up, deals.calibrated, down)

    # A path that jumps, or changes its exercise date, adds noise that goes as shift^-1.5. Only the widest
    # shift can bear that of exercise, and there a difference of prices has the merit of not needing an optimal rule.
    is_rough = [not is_widest if product.exercise_right else product.jumps for product in deals.simulated_products]
    plain = [index for index, rough in enumerate(is_rough) if not rough]
    rough = [index for index, rough in enumerate(is_rough) if rough]

    differences: dict[int, Estimate] = {}
    prices = [deals.only(plain).prices_in(calibrated, settings) for calibrated in calibrated_models]
    for index, above, base, below in zip(plain, *prices, strict=True):
        differences[index] = Estimate(above.means - 2 * base.means + below.means, base.paths)
    if rough:
        differences |= zip(rough, _changes_in_delta(deals.only(rough), calibrated_models, settings), strict=True)
    return [differences[index] for index in range(len(deals.simulated_products))]


def _changes_in_delta(
    deals: PricedDeals, calibrated_models: Sequence[PricingModel], settings: SimulationSettings
) -> list[Estimate]:
    rules = [deals.rules_in(calibrated, settings) for calibrated in calibrated_models]
    indexes = range(len(deals.simulated_products))
    changes: dict[int, Estimate] = {}
    for group in deals.groups(indexes, settings):
        products = [deals.simulated_products[index] for index in group]
        requests = [product.observables for product in products]
        job = _ChangeInDelta(
            products=products,
            plans=[calibrated.simulator(settings).compile(requests) for calibrated in calibrated_models],
            rules=[[market_rules[index] for index in group] for market_rules in rules],
        )
        changes |= zip(group, means_of("Gamma", job, settings.paths, deals.runner), strict=True)
    return [changes[index] for index in indexes]


class _Decided(NamedTuple):
    """One deal in one market."""

    outcomes: Floats  # [outcome, path]
    stops: Ints  # [path]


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
        markets = [self._decided(plan, rules, block) for plan, rules in zip(self.plans, self.rules, strict=True)]
        return [float(np.sum(_change(base, up) + _change(base, down))) for up, base, down in zip(*markets, strict=True)]

    def _decided(self, plan: PathGenerator, rules: Sequence[ExerciseRule | None], block: Block) -> list[_Decided]:
        values = plan.run([block]).values
        decided = []
        for product, rule, where in zip(self.products, rules, plan.where, strict=True):
            paths = SimulatedPaths(values, where)
            flows = product.flows(SmoothedPaths(paths, widest=WIDE_RAMP))
            if rule is None:
                decided.append(_Decided(flows.sum(axis=0, keepdims=True), np.zeros(block.count, dtype=np.int64)))
            else:
                exercise_data = product.exercise_data(paths, flows)
                decided.append(_Decided(exercise_data.outcomes, rule.apply(exercise_data).stops))
        return decided


def _change(base: _Decided, moved: _Decided) -> Floats:
    """[path]: the change in value, as the mean of those with either market's decisions frozen."""
    changes = moved.outcomes - base.outcomes
    paths = np.arange(len(base.stops))
    return np.asarray((changes[moved.stops, paths] + changes[base.stops, paths]) / 2)
