"""Figures that follow from a deal's valuation, and the warnings that it needs no market for.

A deal's price includes its premium. Closed forms, implied vols and checks are of the deal without it.
"""

from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import PricingModel
from lmmcli.errors import Message
from lmmcli.pricing.closed_forms import BlackValue
from lmmcli.pricing.exercise.observer import LONG_DEAL
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.valuation import Valuation
from lmmcli.products.product import ExerciseRight, Product
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.observed import explosion_warnings


def price_bounds(price: float, gap: float, exercise_right: ExerciseRight, position: float) -> tuple[float, float]:
    """The lower and the upper bound, for a price that is signed by our position.

    No rule beats the best one, so the price understates the right to its owner, by no more than the duality gap.
    """
    other_bound = price + position * exercise_right.owner * gap
    return min(price, other_bound), max(price, other_bound)


def exercise_probability(stops: Estimate) -> float:
    return 1 - float(stops.value[-1])


def control_share(price: Estimate, flows: Estimate) -> float:
    """What the control variate adds to the sum of the flows, to make the price."""
    return float(price.value) - float(flows.value.sum())


def sampling_warnings(
    valuation: Valuation, method: ValuationSettings, *, horizon: float, has_smile: bool
) -> list[Message]:
    paths = valuation.price.paths
    error = float(valuation.price.error)
    warnings = explosion_warnings(valuation.exploded, paths, has_smile)
    if valuation.rule and method.exercise_rule == "cubic" and horizon > LONG_DEAL:
        message = (
            f"a cubic cannot follow the heavy tails of a deal that runs past {LONG_DEAL:g} years, so this rule can be "
            "far from the best; use `exercise_rule: regression`"
        )
        warnings.append(Message("poor-exercise-rule", message))
    if method.target_error and error > method.target_error:
        message = f"the standard error is still {error:.3g} at the limit of {paths:,} paths; raise max_paths"
        warnings.append(Message("target-error-missed", message))
    return warnings


def premium_values(product: Product, calibrated: PricingModel) -> Floats:
    """[payment]: its value to the holder today."""
    return np.empty(0) if product.premium is None else product.premium.today(calibrated.market.curves)


def without_premium(valuation: Valuation, premium: float) -> Valuation:
    if not premium:
        return valuation

    def less(estimate: Estimate) -> Estimate:
        return Estimate(estimate.means - premium, estimate.paths)

    price = less(valuation.price)
    return replace(
        valuation,
        price=price,
        raw=less(valuation.raw),
        size=max(valuation.size - abs(premium), abs(float(price.value))),
        one_date=less(valuation.one_date) if valuation.one_date else None,
    )


def plus_premium(black: BlackValue, premiums: Floats) -> BlackValue:
    if black.price is None or not len(premiums):
        return black
    return replace(
        black,
        price=black.price + float(premiums.sum()),
        rows=None if black.rows is None else np.append(black.rows, premiums),
        vols=None if black.vols is None else np.append(black.vols, np.full(len(premiums), np.nan)),
    )
