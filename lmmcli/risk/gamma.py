"""Gamma: a second difference in a parallel shift of the curve, with the model and the exercise rule fitted again.

A shift h averages the gamma over +-h. Where rates move by a deviation s before a kink or a jump in the payoff, that
takes off a share of about h^2 / (12 s^2). So each deal has the largest shift that is small beside its own s.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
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
from lmmcli.risk.cap_gamma import cap_difference
from lmmcli.risk.moves.scenarios import Scenario, with_scenario
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.risk.sampling import FEWEST_PATHS, Bookings, Job, sampled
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


def gamma_shift(product: SimulatedProduct, calibrated: PricingModel) -> float:
    """The largest of the `SHIFTS` that suits a deal."""
    most = _deviation_to_kink(product, calibrated.domestic) / SHIFTS_IN_A_DEVIATION
    return next((shift for shift in SHIFTS if shift <= most), SHIFTS[-1])


class _Shift(NamedTuple):
    size: float
    models: tuple[PricingModel, PricingModel, PricingModel]  # up, base and down

    def per_bp_squared(self, difference: Estimate) -> Estimate:
        return scaled(difference, (1e4 * self.size) ** -2)


def gammas(
    deals: PricedDeals, markets: ShiftedMarkets | None = None, totals: Bookings | None = None
) -> list[SingleFigure | Message]:
    """Each deal's gamma, or why it has none. Any market that `markets` lacks is fitted here.

    Give the deals' books where only their `totals` are wanted, since those may need fewer paths.
    """
    choices = _shifts(deals, dict(markets or {}))
    shifts = {index: shift for index, shift in enumerate(choices) if isinstance(shift, _Shift)}
    known: dict[int, Estimate] = {}
    for shift, indexes in _by_shift(shifts, shifts).items():
        known |= {index: shift.per_bp_squared(found) for index, found in _without_paths(deals, indexes, shift)}
    shifts_to_simulate = {index: shift for index, shift in shifts.items() if index not in known}
    simulation = _Simulation(deals, shifts_to_simulate)
    most_paths = {index: simulation.most_paths(index) for index in shifts_to_simulate}
    figures = sampled("Gamma", simulation.jobs, most_paths, deals.runner, known=known, totals=totals)
    return [
        SingleFigure(figures[index], shift=choice.size) if isinstance(choice, _Shift) else choice
        for index, choice in enumerate(choices)
    ]


def _shifts(deals: PricedDeals, markets: ShiftedMarkets) -> list[_Shift | Message]:
    """Each deal's own shift, or the next by which the market can be moved; or why there is none."""
    first_choices = [gamma_shift(product, deals.calibrated) for product in deals.simulated_products]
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


def _by_shift(shifts: Mapping[int, _Shift], indexes: Iterable[int]) -> dict[_Shift, list[int]]:
    alike: dict[_Shift, list[int]] = {}
    for index in indexes:
        alike.setdefault(shifts[index], []).append(index)
    return alike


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


def _without_paths(deals: PricedDeals, indexes: list[int], shift: _Shift) -> Iterator[tuple[int, Estimate]]:
    """The second differences of those deals that are known today, and of caps that their formula suits."""
    known = [index for index in indexes if deals.simulated_products[index].is_known]
    prices = [deals.only(known).prices_in(model, deals.settings) for model in shift.models]
    for index, up, base, down in zip(known, *prices, strict=True):
        yield index, Estimate(up.means - 2 * base.means + down.means, base.paths)
    if deals.valuer.method.controls and deals.prices_repeat:
        for index in set(indexes) - set(known):
            product, price = deals.simulated_products[index].product, deals.valuations[index].price
            if difference := cap_difference(product, price, shift.models):
                yield index, difference


class _Simulation:
    """The jobs for the deals whose gammas are simulated. Each deal's rule is trained once in each moved market."""

    def __init__(self, deals: PricedDeals, shifts: Mapping[int, _Shift]) -> None:
        self.deals = deals
        self.shifts = shifts
        self.rules: dict[int, Sequence[ExerciseRule | None]] = {}  # up, base and down
        for shift, indexes in _by_shift(shifts, shifts).items():
            by_market = [deals.only(indexes).rules_in(model, self._settings(shift)) for model in shift.models]
            self.rules |= zip(indexes, zip(*by_market, strict=True), strict=True)

    def most_paths(self, index: int) -> int:
        """The noise from a kink goes as 1 / sqrt(shift * paths), so a smaller shift has more paths."""
        size = self.shifts[index].size
        paths = self.deals.fewer_paths(share=_SHARE_OF_PATHS.get(size, 1)).paths
        if size == SHIFTS[0] and self._has_good_rule(index):  # freezing its decisions halves the error
            return max(paths // 4, min(paths, FEWEST_PATHS))
        return paths

    def jobs(self, indexes: list[int]) -> Iterator[tuple[list[int], Job]]:
        for shift, alike in _by_shift(self.shifts, indexes).items():
            settings = self._settings(shift)
            for group in self.deals.groups(alike, settings):
                requests = [self.deals.simulated_products[index].observables for index in group]
                plans = [model.simulator(settings).compile(requests) for model in shift.models]
                yield group, _SecondDifference([self._member(index) for index in group], plans, shift.size)

    def _settings(self, shift: _Shift) -> SimulationSettings:
        return (self.deals.in_double() if shift.size < LEAST_IN_SINGLE else self.deals).settings

    def _has_good_rule(self, index: int) -> bool:
        """A regression on the known gains from exercise leaves almost no gap to the best rule."""
        rule = self.deals.rules[index]
        return rule is not None and rule.linear and not rule.boundaries

    def _member(self, index: int) -> "_Member":
        """A path that changes its exercise date adds noise that goes as shift^-1.5, which only the widest can bear."""
        by_prices = self.deals.rules[index] and self.shifts[index].size == SHIFTS[0] and not self._has_good_rule(index)
        control_weight = self.deals.valuations[index].control_weight if by_prices else None
        return _Member(self.deals.simulated_products[index], self.rules[index], control_weight)


class _Member(NamedTuple):
    product: SimulatedProduct
    rules: Sequence[ExerciseRule | None]  # up, base and down
    control_weight: float | None  # of a callable whose prices are differenced; None where decisions are frozen


class _Decided(NamedTuple):
    """One deal in one market."""

    outcomes: Floats  # [outcome, path]
    stops: Ints  # [path]

    @staticmethod
    def of(values: Floats) -> "_Decided":
        """Of a deal that has one outcome."""
        return _Decided(values[None], np.zeros(len(values), dtype=np.int64))


@dataclass(frozen=True, eq=False)
class _SecondDifference:
    """Each deal's gamma, summed over a block. Mostly, jumps are smoothed and no path is compared across exercise dates.

    An optimal rule is indifferent on its boundary, so the change in price over a shift is the integral of the delta
    with frozen decisions. The trapezium rule takes the mean of those frozen at the shift's two ends. A difference of
    prices is noisier, but does not need an optimal rule.
    """

    members: Sequence[_Member]
    plans: Sequence[PathGenerator]  # up, base and down
    shift: float

    def __call__(self, block: Block) -> list[float]:
        with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
            markets = [list(self._decided(market, block)) for market in range(len(self.plans))]
            differences = [_change(base, up) + _change(base, down) for up, base, down in zip(*markets, strict=True)]
            return [float(difference.sum()) / (1e4 * self.shift) ** 2 for difference in differences]

    def _decided(self, market: int, block: Block) -> Iterator[_Decided]:
        plan = self.plans[market]
        values = plan.run([block]).values
        for (product, rules, control_weight), where in zip(self.members, plan.where, strict=True):
            paths = SimulatedPaths(values, where)
            flows = product.flows(SmoothedPaths(paths, widest=WIDE_RAMP) if control_weight is None else paths)
            if (rule := rules[market]) is None:
                yield _Decided.of(flows.sum(axis=0))
                continue
            exercise_data = product.exercise_data(paths, flows)
            exercised = rule.apply(exercise_data)
            if control_weight is None:
                yield _Decided(exercise_data.outcomes, exercised.stops)
            else:
                yield _Decided.of(exercised.values - control_weight * exercised.controls)


def _change(base: _Decided, moved: _Decided) -> Floats:
    """[path]: the change in value, as the mean of those with either market's decisions frozen."""
    changes = moved.outcomes - base.outcomes
    paths = np.arange(len(base.stops))
    return np.asarray((changes[moved.stops, paths] + changes[base.stops, paths]) / 2)
