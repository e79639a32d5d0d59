"""Theta: what a deal gains by tomorrow, if today's forward rates come true and the model's vols keep their dates.

Paths that start tomorrow, from today's forwards, give tomorrow's value in today's money, V'. That includes whatever
is paid, fixed or exercised in the day. With V today's price and P tomorrow's discount factor,

    theta = V' / P - V = (V' - V) / P + V (1 / P - 1) = decay + carry.

A credit spread s runs from the day of valuation, so for an issuer's flows P is smaller by exp(-s day).

Both sets of paths have the same random numbers, so V' - V has a small error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.errors import Message
from lmmcli.market.dates.clock import SAME, Clock, DatedClock
from lmmcli.pricing.deal_figures import premium_values
from lmmcli.pricing.exercise.data import ExerciseData
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.product import survival
from lmmcli.risk.cap_formula import CapFormula
from lmmcli.risk.chained_jumps import chains_jumps, realised
from lmmcli.risk.revaluation import PricedDeals, fewer_paths, means_of
from lmmcli.risk.sensitivities import SingleFigure
from lmmcli.risk.views import WIDE_RAMP, SmoothedPaths
from lmmcli.simulation.blocks import Block, Estimate
from lmmcli.simulation.estimates import constant
from lmmcli.simulation.protocols import PathGenerator
from lmmcli.simulation.settings import SimulationSettings

NEAR = 7.5 / 365
"""Exercise decisions up to this time are taken afresh. That is noisier, so such a deal has all the paths."""


def one_day(clock: Clock) -> float:
    """A calendar day, in years."""
    return clock.time(clock.today + 1) if isinstance(clock, DatedClock) else 1 / 365


def thetas(deals: PricedDeals) -> list[SingleFigure | Message]:
    """Each deal's theta for a calendar day, or why it has none."""
    market = deals.calibrated.market
    day = one_day(market.clock)
    if any(side.factor_loadings.grid.times[1] < day - SAME for side in deals.valuer.simulator.currencies):
        failure = Message("not-supported", "the grid's first period is shorter than a day; make it longer")
        return [failure] * len(deals.valuations)

    days_growth = 1 / float(market.curves.discount.discount(day))
    answers: list[SingleFigure | Message] = []
    for simulated, valuation, decay in zip(
        deals.simulated_products, deals.valuations, _decays(deals, day), strict=True
    ):
        product = simulated.product
        price = float(valuation.price.value)
        premium = float(premium_values(product, deals.calibrated).sum())
        # A future is settled daily, so nothing is tied up in it.
        riskless = 1.0 if isinstance(product.closed_form, FutureTerms) else days_growth
        growth = riskless / float(survival(product.credit_spread, day))
        carry = (price - premium) * (growth - 1) + premium * (riskless - 1)
        answers.append(SingleFigure(Estimate(growth * decay.means + carry, decay.paths), carry=carry))
    return answers


def _decays(deals: PricedDeals, day: float) -> list[Estimate]:
    """Each deal's V' - V. Deals share paths if they have as many, and no decision of their own in the first step."""
    # Starting an instant early leaves tomorrow's events their own steps, and so every later step its draws.
    start = max(day - 2 * SAME, 0.0)
    simulator = deals.valuer.simulator
    first_step_end = float(simulator.times[simulator.times > start + SAME][0])
    decays: dict[int, Estimate] = {}
    alike: dict[tuple[SimulationSettings, tuple[float, ...]], list[int]] = {}
    for index, product in enumerate(deals.simulated_products):
        if product.last_time <= 0:
            decays[index] = constant(0.0, deals.settings.paths)
        elif formula := CapFormula.of(deals, index):
            decays[index] = formula.decay(day)
        else:
            settings = deals.settings if _near_dates(product) else fewer_paths(deals.settings)
            decisions = product.exercise_right.times if product.exercise_right else np.empty(0)
            first_decision = np.minimum(decisions[decisions > start + SAME][:1], first_step_end)
            alike.setdefault((settings, tuple(first_decision)), []).append(index)

    for (settings, decision), indexes in alike.items():
        for group in deals.groups(indexes, settings):
            chosen = deals.only(group)
            requests = [product.observables for product in chosen.simulated_products]
            now, later = simulator.now_and_later(requests, start, np.array(decision))
            job = _Decay(chosen.simulated_products, chosen.rules, now, later, _seen_today(chosen))
            decays |= zip(group, means_of("Theta", job, settings.paths, deals.runner), strict=True)
    return [decays[index] for index in range(len(deals.simulated_products))]


def _seen_today(deals: PricedDeals) -> Bools:
    """[row]: the rows that tomorrow's paths take from today's."""
    times = [observable.times for product in deals.simulated_products for observable in product.observables]
    return np.concatenate(times) <= 0


@dataclass(frozen=True, eq=False)
class _Decay:
    """Each deal's V' - V, summed over a block."""

    products: Sequence[SimulatedProduct]
    rules: Sequence[ExerciseRule | None]
    from_today: PathGenerator
    from_tomorrow: PathGenerator  # with the same rows
    seen_today: Bools  # [row]

    def __call__(self, block: Block) -> list[float]:
        today = self.from_today.run([block]).values
        tomorrow = self.from_tomorrow.run([block]).values
        tomorrow[self.seen_today] = today[self.seen_today]
        return [
            _decay(product, rule, SimulatedPaths(today, where), SimulatedPaths(tomorrow, where))
            for product, rule, where in zip(self.products, self.rules, self.from_today.where, strict=True)
        ]


def _decay(
    product: SimulatedProduct, rule: ExerciseRule | None, today: SimulatedPaths, tomorrow: SimulatedPaths
) -> float:
    if chains_jumps(product):
        return float(np.sum(realised(product, rule, tomorrow) - realised(product, rule, today)))
    flows_today, flows_tomorrow = (product.flows(SmoothedPaths(paths, widest=WIDE_RAMP)) for paths in (today, tomorrow))
    if rule is None:
        return float(np.sum(flows_tomorrow - flows_today))
    before = product.exercise_data(today, flows_today)
    after = product.exercise_data(tomorrow, flows_tomorrow)
    return float(_with_exercise(rule, before, after, _near_dates(product)).sum())


def _with_exercise(rule: ExerciseRule, before: ExerciseData, after: ExerciseData, near_dates: int) -> Floats:
    """[path]: the change at a frozen exercise date, unless the day changes one of the path's near decisions.

    Today's date is a little wrong for tomorrow, and tomorrow's for today. Their mean cancels the two losses.
    """
    stops, new_stops = (rule.apply(exercise_data).stops for exercise_data in (before, after))
    paths = np.arange(len(stops))
    changes = after.outcomes - before.outcomes
    frozen = (changes[stops, paths] + changes[new_stops, paths]) / 2
    if not near_dates:
        return np.asarray(frozen)

    def values(exercise_data: ExerciseData, stops: Ints) -> Floats:
        """The values net of the control after the near dates only, whose mean is zero whatever was decided on them."""
        waiting = rule.apply(exercise_data, near_dates - 1).values
        return np.where(stops < near_dates, exercise_data.outcomes[stops, paths], waiting)

    changed = np.minimum(new_stops, near_dates) != np.minimum(stops, near_dates)
    return np.where(changed, values(after, new_stops) - values(before, stops), frozen)


def _near_dates(product: SimulatedProduct) -> int:
    if product.exercise_right is None:
        return 0
    return int(np.count_nonzero(product.exercise_right.times <= NEAR))
