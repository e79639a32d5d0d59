"""How far the swaption formula may be from the model's own price, by a rule of thumb."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lmmcli.calibration.approximations.convexity import convexities
from lmmcli.calibration.approximations.smile import grid_skews
from lmmcli.calibration.quotes.comparison import QuoteFit, first_five
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.errors import Message
from lmmcli.model.parameters import LmmParameters

MATCHED = 0.0075
"""A swaption is matched if its price in the model is within this share of its quote's."""


def swaptions_to_meet(options: list[QuotedOptions], quotes: list[QuoteFit]) -> list[QuotedOptions]:
    """The swaptions among these options that the fit was given to meet."""
    names = {quote.name for quote in quotes if quote.role in ("exact", "fitted") and quote.weight > 0}
    kinds = [kind for kind in options if kind.kind in ("swaptions", "coterminals")]
    picked = [kind.pick(np.array([name in names for name in kind.names])) for kind in kinds]
    return [kind for kind in picked if kind.names]


def doubts(options: QuotedOptions, model: LmmParameters) -> dict[str, float]:
    """How far the formula may be out on each option, by label, as a share of its price at the money.

    The terms beyond the formula are about v b / 60 + (k S L)^2 / 12, by simulations and closed forms for expiries and
    tenors of up to 30 years. v is the variance of the logarithm of the swap rate S plus shift, b that of the swap's
    last bond over its first, k its convexity, and L its tenor.
    """
    rates = options.elasticities
    factor_loadings = model.factor_loadings(rates.grid, rates.curves)
    variances = (rates.of_loadings(factor_loadings) * rates.convention.level(rates.forwards)) ** 2
    skews = np.average(
        np.broadcast_to(grid_skews(rates, factor_loadings), rates.loads.shape), 1, np.abs(rates.loads) + 1e-300
    )
    tenors = options.ends - options.starts
    convexity = convexities(replace(rates, has_convexity=True), factor_loadings)
    omitted = (skews**2 * variances) * (tenors**2 * variances) / 60 + (convexity * rates.forwards * tenors) ** 2 / 12
    if not rates.has_convexity:
        omitted += np.abs(convexity)
    return dict(zip(options.labels, omitted.tolist(), strict=True))


def doubt_warnings(doubts_by_label: Mapping[str, float]) -> list[Message]:
    """A warning of the quotes in doubt, for a fit whose file asks for a frozen formula or for no correction."""
    shares = {label: share for label, share in doubts_by_label.items() if share > MATCHED}
    if not shares:
        return []
    worst_first = sorted(shares, key=lambda label: -shares[label])
    message = (
        f"{first_five(worst_first)} may be matched by the formula alone, which can be out by "
        f"{shares[worst_first[0]]:.1%} of the price there; leave out `approximation` and `correct_bias`"
    )
    return [Message("formula-bias", message)]
