"""Profiles held to what is known of them in any model. Each failure is a warning with its remedy."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.counterparty.credit import DefaultCurve
from lmmcli.counterparty.dates import Misses
from lmmcli.counterparty.sets.figures import Profile
from lmmcli.errors import Message
from lmmcli.market.dates.clock import SAME
from lmmcli.pricing.checks.price import MATERIAL, NOISE
from lmmcli.pricing.valuation import Valuation
from lmmcli.products.closed_form_terms import CapletTerms
from lmmcli.products.product import Product, survival
from lmmcli.simulation.blocks import REPLICATES, Estimate

MOSTLY_NOISE = 0.2
"""A standard error above this share of a figure leaves it without a first digit."""

TOO_COARSE = 0.1
"""The share of an adjustment that the spacing of the dates may put at stake."""

OFF_FORWARD = 0.01
"""The share of a deal's size by which its mean value may miss, beyond the noise."""

LOWEST_RATE = -0.1
"""A payment is worth more than its amount where rates are negative, but by no more than this rate allows."""

MORE_PATHS = "raise --paths, and --training-paths too where there are options"


class Adjustment(NamedTuple):
    """A set's CVA or DVA."""

    name: str
    total: Estimate
    misses: Misses
    immaterial: float  # an amount too small to matter beside the set's deals


def adjustments(
    netted: Profile, deals: Sequence[Profile], counterparty: DefaultCurve | None, own: DefaultCurve | None
) -> Iterator[Adjustment]:
    """A set's CVA and DVA, unless they are only what is left by deals that offset, or by one far from the money."""
    gross = _gross(netted, deals)
    for name, exposure, curve in (("CVA", netted.epe, counterparty), ("DVA", netted.ene, own)):
        if curve is not None and exposure.value.max() > MATERIAL * gross.max():
            losses = curve.losses(netted.times)
            total = Estimate(exposure.means @ losses, exposure.paths)
            misses = Misses.of(netted.times, exposure.value, losses, netted.payments)
            yield Adjustment(name, total, misses, immaterial=MATERIAL * float(gross @ losses))


def _gross(netted: Profile, deals: Sequence[Profile]) -> Floats:
    """The sum of the deals' mean absolute values on each date."""
    gross = np.zeros(len(netted.times))
    for deal in deals:
        gross[: len(deal.times)] += deal.epe.value + deal.ene.value
    return gross


def noise_warnings(netted: Profile, deals: Sequence[Profile], its_adjustments: Sequence[Adjustment]) -> list[Message]:
    peak = int(np.argmax(netted.pfe))
    figures = [("peak PFE", netted.pfe[peak], netted.pfe_errors[peak], MATERIAL * _gross(netted, deals).max())]
    figures += [(name, total.value, total.error, immaterial) for name, total, _, immaterial in its_adjustments]
    texts = [
        f"its {name} of {figure:,.6g} is mostly noise, with a standard error of {error:,.3g}; {MORE_PATHS}"
        for name, figure, error, immaterial in figures
        if error > max(MOSTLY_NOISE * figure, immaterial)
    ]
    return [Message("noisy-exposure", text) for text in texts]


def spacing_warnings(its_adjustments: Sequence[Adjustment], remedy: str) -> list[Message]:
    shares = {
        name: misses.at_stake / (misses.counted + misses.missed.sum())
        for name, _, misses, immaterial in its_adjustments
        if misses.at_stake > max(TOO_COARSE * misses.counted, immaterial)
    }
    if not shares:
        return []
    names = " and ".join(shares)
    text = f"the dates are so far apart that its {names} may be off by {max(shares.values()):.0%}; {remedy}"
    return [Message("coarse-exposure-dates", text)]


def deal_warnings(
    product: Product, valuation: Valuation, profile: Profile, *, position: float, labels: Sequence[str]
) -> list[Message]:
    """The warnings on one deal's profile, which is ours. `valuation` is the holder's, with the value of each flow."""
    return _off_forward(product, valuation, profile, position, labels) + _above_payouts(product, profile, labels)


def _off_forward(
    product: Product, valuation: Valuation, profile: Profile, position: float, labels: Sequence[str]
) -> list[Message]:
    """Check that epe - ene is the price, less today's value of what has been paid by then, as in any model."""
    assert valuation.flows is not None
    if len(valuation.price.means) < REPLICATES:  # the errors are then no guide to the noise
        return []
    dates = max(int(np.searchsorted(profile.times, min(_first_part_payment(product), profile.maturity) - SAME)), 1)
    times = profile.times[:dates]
    is_paid = product.payment_times[:, None] <= times + SAME  # [row, date]
    is_premium = np.arange(len(is_paid)) >= len(is_paid) - (len(product.premium.times) if product.premium else 0)
    flows = valuation.flows.means
    premium = (flows * is_premium) @ ~is_paid
    to_come = valuation.price.means[:, None] - flows @ is_paid
    growth = 1 / survival(product.credit_spread, times)
    forward = Estimate(position * (growth * (to_come - premium) + premium), valuation.price.paths)
    mean = Estimate((profile.epe.means - profile.ene.means)[:, :dates], profile.epe.paths)
    allowed = NOISE * np.hypot(forward.error, mean.error) + OFF_FORWARD * valuation.size * growth + 1e-9
    excess = np.abs(mean.value - forward.value) - allowed
    if excess.max() <= 0:
        return []
    date = int(excess.argmax())
    text = (
        f"its mean discounted value on {labels[date]} is {mean.value[date]:,.6g}, though what it has left to pay is "
        f"worth {forward.value[date]:,.6g}; rare paths carry it, so {MORE_PATHS}, or raise `substeps`"
    )
    return [Message("exposure-off-price", text)]


def _first_part_payment(product: Product) -> float:
    """The first time at which a row of many payments, such as an exercise into a swap, may be paid in part."""
    first = np.inf
    for part in product.flows:
        if (bonds := part.delivered) is not None:
            pay = bonds.terms.pay
            first = min(first, pay[pay < part.payment_times[bonds.row] - SAME].min(initial=np.inf))
    return first


def _above_payouts(product: Product, profile: Profile, labels: Sequence[str]) -> list[Message]:
    """A strip of digitals is worth no more than if every one of them paid."""
    terms = product.closed_form
    if not isinstance(terms, CapletTerms) or terms.payouts is None or product.premium is not None:
        return []
    waits = terms.periods.pay - profile.times[:, None]  # [date, period]
    most = ((waits > SAME) * np.exp(-LOWEST_RATE * waits)) @ np.abs(terms.sizes * terms.periods.accrual * terms.payouts)
    date = int(np.argmax(profile.pfe - most))
    if profile.pfe[date] <= (1 + MATERIAL) * most[date]:
        return []
    text = f"its PFE on {labels[date]} is {profile.pfe[date]:,.6g}, which is above all that it can pay; {MORE_PATHS}"
    return [Message("pfe-above-payout", text)]
