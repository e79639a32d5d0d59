"""A deal's headline Greeks, held to their own errors and to bounds that need no model. Each failure is a warning."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmmcli.errors import Message
from lmmcli.market.curves.curve import Curves
from lmmcli.pricing.checks.price import NOISE
from lmmcli.products.closed_form_terms import CapletTerms, FxOptionTerms, SwaptionTerms
from lmmcli.products.product import Product
from lmmcli.results.greeks import SINGLE_GREEKS
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.risk.sensitivities import Sensitivities
from lmmcli.simulation.blocks import REPLICATES, Estimate
from lmmcli.simulation.estimates import scaled

MOSTLY_NOISE = 0.5
"""Not even the sign of a figure is known if its standard error is above this share of it."""

DAYS_MOVE: dict[str, float] = {"delta": 6.0, "vega": 1.0} | {greek.name: greek.days_move for greek in SINGLE_GREEKS}
"""Each Greek times this is the P&L of an ordinary day, in which rates move by 6 bp."""

MATERIAL = 2.5e-5
"""An error or a breach is worth a warning only where that P&L is above this share of the deal's size."""

SLACK = 1.5
"""A forward rate can move by this many times a parallel move of the curve's inputs."""


class Headline(NamedTuple):
    """A figure that stands in a deal's table of Greeks."""

    greek: str
    name: str
    estimate: Estimate

    def matters(self, amount: float, size: float) -> bool:
        return amount * DAYS_MOVE[self.greek] > MATERIAL * size

    def __str__(self) -> str:
        return f"the {self.name} of {float(self.estimate.value):,.4g} ± {float(self.estimate.error):,.2g}"


def _headlines(risk: Sensitivities) -> Iterator[Headline]:
    for group, total in risk.totals.items():
        if group.kind in DAYS_MOVE:
            yield Headline(group.kind, f"{group.label} {group.kind}", total)
    for name, figure in risk.singles.items():
        yield Headline(name, name, figure.estimate)


def noise_warnings(risk: Sensitivities, size: float) -> list[Message]:
    """`size` is that of the deal, or the sum of those whose risk this is."""
    return [
        Message("noisy-greek", f"{figure} is mostly noise; add paths, or leave it out with --only-greeks")
        for figure in _headlines(risk)
        if (error := float(figure.estimate.error)) > MOSTLY_NOISE * abs(figure.estimate.value)
        and figure.matters(error, size)
    ]


def greek_warnings(ours: Sensitivities, position: float, deals: PricedDeals, index: int) -> list[Message]:
    """The warnings on some Greeks of one of the deals, which are signed by our position in it."""
    product = deals.simulated_products[index].product
    size = deals.valuations[index].size
    warnings = noise_warnings(ours, size)
    for headline in _headlines(ours):
        figure = headline._replace(estimate=scaled(headline.estimate, position))
        lowest, highest, reason = _bounds(figure.greek, ours, position, product, size, deals.calibrated.market.curves)
        value = float(figure.estimate.value)
        breach = max(lowest - value, value - highest) - NOISE * float(figure.estimate.error)
        if len(figure.estimate.means) == REPLICATES and figure.matters(breach, size):
            message = (
                f"{figure} to the holder cannot be right, as {reason}; add paths and training_paths, and check the fit "
                "with `lmm calibrate --verify`"
            )
            warnings.append(Message("impossible-greek", message))
    return warnings


def _bounds(
    greek: str, ours: Sensitivities, position: float, product: Product, size: float, curves: Curves
) -> tuple[float, float, str]:
    """The least and the most that a Greek can be to the holder in any model, and why."""
    owner = _options_owner(product)
    if owner and greek == "theta" and (carry := ours.singles["theta"].carry) is not None:
        ends = sorted([position * carry, -owner * np.inf])
        return ends[0], ends[1], "an option can only lose time value while forward rates come true"
    if owner and greek == "vega" and _moves_every_vol(ours):
        ends = sorted([0.0, owner * np.inf])
        return ends[0], ends[1], "an option can only gain from more volatility"
    if owner and greek == "delta" and (exposed := _underlying_delta(product, curves)):
        discounting = size * float(product.payment_times.max()) * 1e-4
        spare = (SLACK - 1) * abs(exposed) + SLACK * discounting
        return min(exposed, 0.0) - spare, max(exposed, 0.0) + spare, "an option moves less than its underlying"
    return -np.inf, np.inf, ""


def _options_owner(product: Product) -> int:
    """One if the holder owns an option on a linear underlying, minus one if the other party does, and else zero."""
    match product.closed_form:
        case CapletTerms(payouts=None) | FxOptionTerms():
            return 1
        case SwaptionTerms(owner=owner):
            return int(owner)
        case _:
            return 0


def _moves_every_vol(risk: Sensitivities) -> bool:
    """Whether the total vega is to all vols together. One to the caps alone, or to a vol's shape, has either sign."""
    buckets = [bucket for bucket in risk.buckets if bucket.kind == "vega"]
    is_one_total = len({(bucket.side, bucket.unit) for bucket in buckets}) == 1
    return is_one_total and (len(buckets) == 1 or all(bucket.quote for bucket in buckets))


def _underlying_delta(product: Product, curves: Curves) -> float:
    """The delta of the largest swap that a cap, a floor or a swaption can come to be; zero for any other deal."""
    match product.closed_form:
        case CapletTerms(periods=periods) as caplets:
            return 1e-4 * caplets.sign * float(caplets.sizes * periods.accrual @ curves.discount.discount(periods.pay))
        case SwaptionTerms(underlying=(), is_straddle=False) as options:
            annuity = float(np.abs(options.swaps.annuity.today(curves)).max(initial=0.0))
            return 1e-4 * options.owner * options.sign * annuity
        case _:
            return 0.0
