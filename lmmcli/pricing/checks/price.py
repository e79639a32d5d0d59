"""A price held to what is known of it without trusting the simulation. Each failure is a warning with its remedy.

A miss counts only if it is both beyond the noise and large enough to matter, so that a sound run stays silent.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.pricing.checks.factors import factor_warnings
from lmmcli.pricing.checks.market_vols import against_market_vols
from lmmcli.pricing.checks.rate_bounds import bound_warnings
from lmmcli.pricing.closed_forms import BlackValue
from lmmcli.pricing.exercise.training import train_rules
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.valuation import Valuation, value
from lmmcli.products.closed_form_terms import LinearTerms, SwaptionTerms
from lmmcli.products.product import ExerciseRight, Product
from lmmcli.simulation.blocks import REPLICATES, Estimate
from lmmcli.simulation.runner import Runner
from lmmcli.simulation.settings import SimulationSettings

NOISE = 5.0
"""Standard errors. One from 16 replicates is itself uncertain, so a sound price strays this far once in 6,000 runs."""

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
) -> list[str]:
    warnings = factor_warnings(product, calibrated) + _large_error(valuation, settings)
    warnings += bound_warnings(product.closed_form, calibrated.domestic)
    warnings += _blind_rule(valuation, calibrated)
    if len(valuation.price.means) < REPLICATES:  # the error is then no guide to the noise
        return warnings
    if product.exercise_right:
        warnings += _below_one_date(product.exercise_right, valuation, _rounding(product, calibrated))
        warnings += _control_disagrees(valuation)
    only_premium_left = product.premium is not None and len(product.premium.times) == len(product.times)
    if isinstance(product.closed_form, LinearTerms) and black.price is not None and not only_premium_left:
        warnings += _misses_curve(valuation, black.price)
    return warnings + against_market_vols(product, valuation, black, calibrated, NOISE)


def _large_error(valuation: Valuation, settings: SimulationSettings) -> list[str]:
    error = float(valuation.price.error)
    if error <= LARGE_ERROR * valuation.size:
        return []
    remedy = "use `measure: spot`, as the terminal measure is noisy" if settings.measure == "terminal" else "add paths"
    return [
        f"the standard error is {error / max(valuation.size, error):.0%} of the deal's value, as few paths carry it; "
        f"{remedy}, or give --target-error"
    ]


def _blind_rule(valuation: Valuation, calibrated: PricingModel) -> list[str]:
    if not (valuation.rule and valuation.rule.boundaries and calibrated.domestic.parameters.stochastic_volatility):
        return []
    return [
        "this exercise rule sees only swap rates, and not the stochastic variance, so it undervalues the option; "
        "use `exercise_rule: regression`"
    ]


def _rounding(product: Product, calibrated: PricingModel) -> float:
    """Of a swap's value, which is a difference of two legs and so may itself be no more than rounding."""
    form = product.closed_form
    if not isinstance(form, SwaptionTerms):
        return 0.0
    return 1e-12 * float(np.abs(form.swaps.annuity.today(calibrated.market.curves)).max(initial=0.0))


def _below_one_date(exercise_right: ExerciseRight, valuation: Valuation, rounding: float) -> list[str]:
    """In any model, a choice of dates is worth at least as much to its owner as any one of them, or as none."""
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
    return [f"{fault}; the exercise rule is poor, so use `exercise_rule: regression` with more training_paths"]


def _control_disagrees(valuation: Valuation) -> list[str]:
    """The control's true mean is zero, so it can move the price only by noise."""
    moved = abs(float(valuation.price.value - valuation.raw.value))
    hedge = valuation.hedge
    if abs(hedge.value) <= NOISE * hedge.error or moved <= MATERIAL * valuation.size:
        return []
    return [
        f"the prices with and without the control variates differ by {moved:,.6g}, which is beyond their noise; rare "
        "paths carry this price, so add paths and training_paths, and compare with --no-controls"
    ]


def _misses_curve(valuation: Valuation, curve_price: float) -> list[str]:
    """A deal with no option in it is worth its flows on today's curves, in any model."""
    miss = abs(float(valuation.price.value) - curve_price)
    if miss <= NOISE * valuation.price.error + MATERIAL * valuation.size + 1e-9 * abs(curve_price):
        return []
    return [
        f"the simulation misses this deal's value on the curves by {miss:,.6g}; the steps are too long for these vols "
        "or the paths too few, so raise `substeps` and `paths`, or take the Black price, which is exact"
    ]


def prices_in_spot_measure(
    simulated_products: Sequence[SimulatedProduct],
    calibrated: PricingModel,
    settings: SimulationSettings,
    method: ValuationSettings,
    runner: Runner,
) -> list[Estimate]:
    source = calibrated.simulator(replace(settings, measure="spot", paths=min(settings.paths, SPOT_PATHS)))
    method = replace(method, target_error=None, detail=False, boundary=False)
    deals = [SimulatedProduct(deal.product, source, method) for deal in simulated_products]
    rules = train_rules(deals, source, method, runner)
    return [valuation.price for valuation in value(deals, rules, source=source, method=method, runner=runner)]


def against_spot_measure(terminal: Valuation, spot: Estimate) -> list[str]:
    """The terminal measure can put a deal's value on paths too rare to be drawn, with no sign in its own error."""
    miss = abs(float(terminal.price.value - spot.value))
    noise = NOISE * float(np.hypot(terminal.price.error, spot.error))
    size = max(terminal.size, abs(float(spot.value)))
    # An error that the terminal measure has itself inflated must not excuse a gross miss.
    gross = miss > NOISE * spot.error + LARGE_ERROR * size and terminal.price.error > 2 * spot.error
    if len(spot.means) < REPLICATES or not (gross or miss > noise + MATERIAL * size):
        return []
    return [
        f"the terminal measure misprices this deal by {miss:,.6g} ({miss / size:.1%} of its size) against the spot "
        "measure, as its value lies on paths too rare to be drawn; use `measure: spot`"
    ]
