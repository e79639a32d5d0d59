"""A price held to what is known of it without trusting the simulation. Each failure is a warning with its remedy.

A miss counts only if it is both beyond the noise and large enough to matter, so that a sound run stays silent.
"""

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.approximations.smile import heston_of
from lmmcli.calibration.approximations.swap_rates import Elasticities
from lmmcli.calibration.calibrated import CalibratedModel, PricingModel
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.baskets import strikes_of
from lmmcli.errors import Message
from lmmcli.market.curves.bonds import BondSums
from lmmcli.pricing.checks.factors import factor_warnings
from lmmcli.pricing.checks.market_vols import against_market_vols
from lmmcli.pricing.closed_forms import BlackValue
from lmmcli.pricing.valuation import Valuation, value_each
from lmmcli.products.closed_form_terms import CapletTerms, ClosedForm, CollarTerms, LinearTerms, SwaptionTerms
from lmmcli.products.payoff import Observation
from lmmcli.products.product import CashFlows, ExerciseRight, Product
from lmmcli.products.rates.indexes import IndexRate
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import REPLICATES, Estimate
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.simulator import Simulator

NOISE = 5.0
"""The standard errors that count as noise. With 16 replicates, a sound price strays this far once in 6,000 runs."""

MATERIAL = 0.0025
"""The share of a deal's size, or of its option's value, below which a miss is not worth a warning."""

LARGE_ERROR = 0.05
"""A standard error above this share of the deal's size leaves the price without a second digit."""

SPOT_PATHS = 32_768
"""At most this many paths check a price from the terminal measure."""


def price_warnings(
    product: Product,
    valuation: Valuation,
    black: BlackValue,
    calibrated: PricingModel,
    settings: SimulationSettings,
) -> list[Message]:
    warnings = factor_warnings(product, calibrated) + _large_error(valuation, settings)
    warnings += _bound_warnings(product.closed_form, calibrated.domestic)
    warnings += _blind_rule(valuation, calibrated)
    if len(valuation.price.means) < REPLICATES:  # the error is then no guide to the noise
        return warnings
    if product.exercise_right:
        warnings += _below_one_date(product.exercise_right, valuation, _rounding(product, calibrated))
        warnings += _control_disagrees(valuation)
    only_premium_left = product.premium is not None and len(product.premium.times) == len(product.times)
    if isinstance(product.closed_form, LinearTerms) and black.price is not None and not only_premium_left:
        warnings += _misses_curve(valuation, black.price, _rounding(product, calibrated))
    return warnings + against_market_vols(product, valuation, black, calibrated, NOISE)


def _large_error(valuation: Valuation, settings: SimulationSettings) -> list[Message]:
    error = float(valuation.price.error)
    if error <= LARGE_ERROR * valuation.size:
        return []
    remedy = "use `measure: spot`, as the terminal measure is noisy" if settings.measure == "terminal" else "add paths"
    text = (
        f"the standard error is {error / max(valuation.size, error):.0%} of the deal's value, as few paths carry "
        f"it; {remedy}, or give --target-error"
    )
    return [Message("large-standard-error", text)]


def _bound_warnings(form: ClosedForm | None, calibrated: CalibratedModel) -> list[Message]:
    """A warning where a deal is struck past its rate's bound, which a skew of beta puts at the forward - 1 / beta."""
    if calibrated.dynamics.skew is None:
        return []
    if isinstance(form, CollarTerms):
        return _bound_warnings(form.cap, calibrated) or _bound_warnings(form.floor, calibrated)
    market = calibrated.market
    convention = calibrated.factor_loadings.convention
    if isinstance(form, CapletTerms) and isinstance(form.index, IndexRate):
        rates = swap_rates.of_index(form.index, market.grid, market.curves, convention)
        return _beyond(rates, form.strikes, calibrated)
    if isinstance(form, SwaptionTerms):
        rates = targets.swap_elasticities(form.swaps, market.dates, market.curves, convention, "jaeckel")
        return _beyond(rates, strikes_of(form, market.curves)[2], calibrated)
    return []


def _beyond(rates: Elasticities, strikes: Floats, calibrated: CalibratedModel) -> list[Message]:
    every_rate = np.arange(len(strikes))
    offsets = strikes - rates.forwards
    heston = heston_of(rates, calibrated.factor_loadings, every_rate, offsets)
    beyond = np.flatnonzero(~heston.reaches(every_rate, offsets) & (heston.deviations > 0))
    if not len(beyond):
        return []
    first = beyond[0]
    skew = heston.skews[first]
    which = "its rate, which" if len(strikes) == 1 else f"{len(beyond)} of its {len(strikes)} rates, the first of which"
    side = "below" if skew < 0 else "above"
    text = (
        f"the strike of {strikes[first]:.2%} is beyond the bound of {which} a skew of {skew:.1f} keeps {side} "
        f"{rates.forwards[first] - 1 / skew:.2%}, so the model gives no time value there; give a `skew` nearer "
        "zero"
    )
    return [Message("strike-beyond-bound", text)]


def _blind_rule(valuation: Valuation, calibrated: PricingModel) -> list[Message]:
    if not (valuation.rule and valuation.rule.boundaries and calibrated.domestic.dynamics.variance):
        return []
    text = (
        "this exercise rule sees only swap rates, and not the stochastic variance, so it undervalues the option; "
        "use `exercise_rule: regression`"
    )
    return [Message("poor-exercise-rule", text)]


def _rounding(product: Product, calibrated: PricingModel) -> float:
    """The rounding error in a swap's value, which is a difference of two legs and so may itself be no more."""
    form = product.closed_form
    if isinstance(form, LinearTerms):
        return 1e-12 * sum(float(np.abs(bonds.terms.amount).sum()) for bonds in form.bonds)
    if not isinstance(form, SwaptionTerms):
        return 0.0
    return 1e-12 * float(np.abs(form.swaps.annuity.today(calibrated.market.curves)).max(initial=0.0))


def _below_one_date(exercise_right: ExerciseRight, valuation: Valuation, rounding: float) -> list[Message]:
    """A warning where a choice of dates is worth less to its owner than one of them, or none. No model allows that."""
    assert valuation.one_date is not None
    price = valuation.price
    one_date = valuation.one_date
    shortfall = Estimate(exercise_right.owner * (one_date.means - price.means[:, None]), price.paths)
    dearest_option = float(np.max(exercise_right.owner * (one_date.value - one_date.value[-1])))
    immaterial = MATERIAL * dearest_option + 1e-6 * valuation.size + rounding
    excess = shortfall.value - NOISE * shortfall.error - immaterial
    if excess.max() <= 0:
        return []
    if excess[-1] > 0:
        fault = f"the option has the wrong sign: its owner is {shortfall.value[-1]:,.6g} worse off than without it"
    else:
        date = int(excess.argmax())
        fault = (
            f"the option is worth {shortfall.value[date]:,.6g} less than its own European of "
            f"{exercise_right.labels[date]}, which no model allows"
        )
    text = f"{fault}; the exercise rule is poor, so use `exercise_rule: regression` with more training_paths"
    return [Message("poor-exercise-rule", text)]


def _control_disagrees(valuation: Valuation) -> list[Message]:
    """A warning where the control, whose true mean is zero, moves the price by more than noise."""
    moved = abs(float(valuation.price.value - valuation.raw.value))
    control = valuation.control
    if abs(control.value) <= NOISE * control.error or moved <= MATERIAL * valuation.size:
        return []
    text = (
        f"the prices with and without the control variates differ by {moved:,.6g}, which is beyond their noise; "
        "rare paths carry this price, so add paths and training_paths, and compare with --no-controls"
    )
    return [Message("controls-disagree", text)]


def _misses_curve(valuation: Valuation, curve_price: float, rounding: float) -> list[Message]:
    """A warning where a deal with no option in it is not worth its flows on today's curves."""
    miss = abs(float(valuation.price.value) - curve_price)
    if miss <= NOISE * valuation.price.error + MATERIAL * valuation.size + 1e-9 * abs(curve_price) + rounding:
        return []
    text = (
        f"the simulation misses this deal's value on the curves by {miss:,.6g}; the steps are too long for these "
        "vols or the paths too few, so raise `substeps` and `paths`, or take the Black price, which is exact"
    )
    return [Message("curve-missed", text)]


def against_spot_measure(terminal: Valuation, spot: Estimate) -> list[Message]:
    """A warning where the terminal measure puts a deal's value on paths too rare to be drawn, which its error hides."""
    miss = abs(float(terminal.price.value - spot.value))
    noise = NOISE * float(np.hypot(terminal.price.error, spot.error))
    size = max(terminal.size, abs(float(spot.value)))
    # An error that the terminal measure has itself inflated must not excuse a gross miss.
    gross = miss > NOISE * spot.error + LARGE_ERROR * size and terminal.price.error > 2 * spot.error
    if len(spot.means) < REPLICATES or not (gross or miss > noise + MATERIAL * size):
        return []
    text = (
        f"the terminal measure misprices this deal by {miss:,.6g} ({miss / size:.1%} of its size) against the spot "
        "measure, as its value lies on paths too rare to be drawn; use `measure: spot`"
    )
    return [Message("terminal-measure-misprices", text)]


def terminal_measure_holds(source: Simulator, runner: Runner) -> bool:
    """Whether cash is worth its discount factor on these paths.

    With high vols the terminal numeraire's weight falls on paths too rare to be drawn. Prices then come out far too
    low, and their standard errors do not show it.
    """
    times = source.times[-1] * np.arange(1, 5) / 5
    cash = Observation(BondSums.single(times, times, basis="today"))
    share_of_curve = value_each(CashFlows([""] * len(times), cash, times), source, runner)
    return bool(np.all(np.abs(share_of_curve.value - 1) <= np.maximum(5 * share_of_curve.error, 0.02)))
