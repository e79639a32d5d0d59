"""Exercising beside holding: for a decision that falls today, and for one that has passed without being booked.

Each side is the deal laid out with that outcome booked. So it is what the deal will be marked at once it is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

from lmmcli.errors import CalibrationError, Invalid, Message
from lmmcli.market.dates.clock import SAME
from lmmcli.market.market import is_credit_curve
from lmmcli.pipeline.deals import attempted
from lmmcli.pricing.solve import Measured, Range, Search
from lmmcli.pricing.valuation import Valuation
from lmmcli.pricing.valuer import Valuer
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.exercise_record import Decision, ExerciseRecord
from lmmcli.products.product import Product
from lmmcli.products.signs import Owner
from lmmcli.risk.moves.scenarios import Scenario, with_scenario
from lmmcli.simulation.estimates import check_finite
from lmmcli.trades.diary.fixings import with_forward_fixings
from lmmcli.trades.diary.flows import Forwards, day_before, decisions_of, paid_between, supposing
from lmmcli.trades.notes import AnyNote, Note
from lmmcli.trades.swaps import Swap
from lmmcli.trades.terms import Deal, Markets

RECENT = 10
"""The business days for which a decision that has passed is still warned of."""

SHIFTS = Range(0.0, step=0.001, lowest=-0.05, highest=0.05)
"""Where the break-even is looked for."""

TRIAL_PATHS = 8192
"""The break-even's trials are on at most this many paths, and train on half as many."""


class TodaysDecision(NamedTuple):
    """Values are to the holder, and include what the exercise pays today."""

    day: str
    effective: str
    owner: Owner
    exercise: Measured
    hold: Measured
    break_even: float | None

    @property
    def should_exercise(self) -> bool:
        return self.owner * (self.exercise.value - self.hold.value) > 0


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The deal with one outcome of a decision, and what that has paid by today beyond what holding has."""

    product: Product
    paid: float = 0.0

    @property
    def needs_model(self) -> bool:
        product = self.product
        is_known = product.times.max(initial=0.0) <= 0 or isinstance(product.closed_form, LinearTerms)
        return product.exercise_right is not None or not is_known

    def on_curves(self, markets: Markets) -> Measured:
        return Measured(float(self.product.values(Forwards(markets)).sum()) + self.paid, 0.0)

    def value(self, markets: Markets, valuer: Valuer) -> Measured:
        if not self.needs_model:
            return self.on_curves(markets)
        (valuation,) = valuer.value([self.product])
        check_finite(valuation.price)
        return Measured(float(valuation.price.value) + self.paid, float(valuation.price.error))


def owner_of(deal: Deal) -> Owner:
    is_theirs = (isinstance(deal, Note) and deal.call) or (isinstance(deal, Swap) and deal.cancelled_by != "holder")
    return Owner.COUNTERPARTY if is_theirs else Owner.HOLDER


def _laid_out(deal: Deal, markets: Markets, record: ExerciseRecord) -> Product:
    """A note's market price is that of the note as it stands, so it is left out."""
    return (deal.model_copy(update={"market_price": None}) if isinstance(deal, AnyNote) else deal).resolve(
        markets, record
    )


def _exercised(deal: Deal, markets: Markets, decision: Decision) -> _Outcome:
    clock = markets.domestic.clock
    markets = with_forward_fixings(markets, markets)  # the market need not have the fixings that only this one reads
    product = _laid_out(deal, markets, supposing(deal, markets, decision))
    since = day_before(clock, min(decision.effective, decision.paid))
    if since >= clock.today:
        return _Outcome(product)

    def paid(exercise: Decision | None) -> float:
        flows = paid_between(deal, markets, since, clock.today, exercise)
        return sum(flow.amount * (markets.spot if flow.is_foreign else 1.0) for flow in flows)

    return _Outcome(product, paid(decision) - paid(None))


def _fresh(valuer: Valuer) -> Valuer:
    """An archive may lack an outcome's dates."""
    return valuer.moved(valuer.calibrated, valuer.settings).with_method(detail=False, boundary=False, target_error=None)


# A decision that has passed


def unbooked(deal: Deal, product: Product, markets: Markets, valuer: Valuer, price: float) -> list[Message]:
    """A warning if a recent decision is taken as not made, though exercising would be worth more to its owner today."""
    return _unbooked(deal, product, markets, lambda outcome: outcome.value(markets, _fresh(valuer)).value - price)


def unbooked_on_curves(deal: Deal, product: Product, markets: Markets) -> list[Message]:
    """The same, where that can be told without a model."""
    held = _Outcome(product)

    def gain(outcome: _Outcome) -> float:
        return 0.0 if outcome.needs_model else outcome.on_curves(markets).value - held.on_curves(markets).value

    return [] if held.needs_model else _unbooked(deal, product, markets, gain)


def _unbooked(deal: Deal, product: Product, markets: Markets, gain: Callable[[_Outcome], float]) -> list[Message]:
    clock = markets.domestic.clock
    passed = [each for each in product.decisions if each.state == "passed"]
    if not passed:
        return []
    oldest = clock.add_days(clock.today, -RECENT)
    recent = [each for each in passed if each.day > oldest - SAME or each.effective > clock.today + SAME]
    for decision in reversed(recent):
        found = attempted(partial(lambda made: owner_of(deal) * gain(_exercised(deal, markets, made)), decision))
        if isinstance(found, Message):
            doubt = f"and what exercising would be worth cannot be found ({found})"
        elif found > 1e-6:
            doubt = f"though exercising would be worth {found:,.{0 if found > 100 else 2}f} more to its owner today"
        else:
            continue
        effective, latest = clock.label(decision.effective), clock.label(recent[-1].effective)
        text = (
            f"the decision of {clock.label(decision.day)} has passed and is taken as not made, {doubt}; "
            f"give `exercised: {effective}` or `lapsed: {latest}`"
        )
        return [Message("exercise-not-booked", text)]
    return []


# A decision that falls today


def todays_decision(
    deal: Deal, product: Product, markets: Markets, valuer: Valuer, valuation: Valuation
) -> TodaysDecision | None:
    """Of several exercises that are decided today, the best for its owner."""
    clock = markets.domestic.clock
    today = [each for each in decisions_of(deal, product) if each.state == "open" and clock.time(each.day) <= 0]
    if not today:
        return None
    owner = owner_of(deal)
    valuer = _fresh(valuer)
    outcomes = {decision: _exercised(deal, markets, decision) for decision in today}
    values = {decision: outcome.value(markets, valuer) for decision, outcome in outcomes.items()}
    best = max(today, key=lambda decision: owner * values[decision].value)
    held = _Outcome(_laid_out(deal, markets, ExerciseRecord(lapsed=today[-1].effective)))
    if _holds_today(product, valuation) and held.needs_model:
        hold = Measured(float(valuation.price.value), float(valuation.price.error))
    else:
        hold = held.value(markets, valuer)
    break_even = _break_even((outcomes[best], held), values[best].value - hold.value, markets, valuer)
    return TodaysDecision(clock.label(best.day), clock.label(best.effective), owner, values[best], hold, break_even)


def _holds_today(product: Product, valuation: Valuation) -> bool:
    """Whether the rule that priced the deal exercises on no path today, so that the price is the value of holding."""
    right = product.exercise_right
    return bool(right and valuation.stops and not valuation.stops.value[:-1][right.times <= 0].any())


def _break_even(sides: Sequence[_Outcome], gain: float, markets: Markets, valuer: Valuer) -> float | None:
    """The parallel shift s of the curves, with the vol quotes held, at which exercising gains nothing over holding.

    The trials g are on fewer paths, so only their change is used: gain + g(s) - g(0) = 0, to within their noise.
    """
    settings = replace(valuer.settings, paths=min(valuer.settings.paths, TRIAL_PATHS))
    valuer = valuer.with_method(training_paths=min(valuer.method.training_paths, TRIAL_PATHS // 2))

    @cache
    def trial(shift: float) -> Measured:
        home = markets.domestic
        moves = {name: shift for name in home.inputs if not is_credit_curve(name)}
        moved = replace(markets, domestic=home.with_rates_moved(dict(moves)))
        model = valuer.calibrated
        if shift and any(side.needs_model for side in sides):
            try:
                model = with_scenario(model, Scenario("break-even", curve=shift))
            except CalibrationError as error:  # the search then steps back
                raise Invalid(str(error)) from None
        exercise, hold = (side.value(moved, valuer.moved(model, settings)) for side in sides)
        return Measured(exercise.value - hold.value, math.hypot(exercise.std_error, hold.std_error))

    def gain_at(shift: float) -> Measured:
        return trial(shift)._replace(value=gain + trial(shift).value - trial(0.0).value)

    try:
        return Search(gain_at, SHIFTS).root(0.0, None)[0].value
    except Invalid:
        return None
