"""Quotes restated as the frozen deviations that give their prices, around an earlier fit.

The methods fit deviations with frozen elasticities, which know of no smile and of no convexity of the swap. What those
two do to a price depends mostly on the option's own deviation, which is solved for. It also depends a little on the
shape of the vols, which is taken from the earlier fit.
"""

from dataclasses import dataclass, field

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.smile_formula import frozen_dynamics, smile_convexities
from lmmcli.calibration.smile_targets import SmileTargets
from lmmcli.calibration.swap_rate_convexity import convexities, frozen_deviations
from lmmcli.calibration.targets import QuotedOptions
from lmmcli.market.quote_names import QuoteName
from lmmcli.model.parameters import LmmParameters


@dataclass(frozen=True, eq=False)
class _Terms:
    """Of some options in the earlier fit."""

    convexity_per_variance: Floats  # [option], for a unit of the rate's normal variance
    smile: SmileTargets | None


@dataclass(frozen=True, eq=False)
class EarlierFit:
    """What it finds for some options is kept by their names, so that Greeks need no more expansions or transforms."""

    model: LmmParameters
    _terms: dict[tuple[QuoteName, ...], _Terms] = field(default_factory=dict, init=False)

    def deviations(self, options: QuotedOptions, plain: Floats) -> Floats:
        """[option]: from each quote's deviation in the model's convention."""
        smile = self._terms_of(options).smile
        wanted = plain if smile is None else smile.deviations(options, plain)
        return frozen_deviations(wanted, self.convexity_per_variance(options))

    def convexity_per_variance(self, options: QuotedOptions) -> Floats:
        """[option]: for a unit of variance in the model's convention."""
        rates = options.elasticities
        return self._terms_of(options).convexity_per_variance * rates.convention.level(rates.forwards) ** 2

    def _terms_of(self, options: QuotedOptions) -> _Terms:
        key = tuple(options.names)
        if key not in self._terms:
            self._terms[key] = self._find_terms(options)
        return self._terms[key]

    def _find_terms(self, options: QuotedOptions) -> _Terms:
        rates = options.elasticities
        if not (self.model.has_smile or rates.has_convexity):
            return _Terms(np.zeros(len(rates.forwards)), None)
        factor_loadings = self.model.factor_loadings(rates.grid, rates.curves)
        if not self.model.has_smile:
            deviations = rates.of_loadings(factor_loadings) * rates.convention.level(rates.forwards)
            return _Terms(convexities(rates, factor_loadings) / np.maximum(deviations**2, 1e-30), None)
        dynamics = frozen_dynamics(rates, factor_loadings, np.arange(len(rates.forwards)), options.offsets)
        convexity = smile_convexities(rates, factor_loadings, dynamics)
        return _Terms(
            convexity / np.maximum(dynamics.deviations**2, 1e-30), SmileTargets.of(rates, dynamics, convexity)
        )


@dataclass(frozen=True, eq=False)
class FollowingFit(EarlierFit):
    """An earlier fit with no smile, whose convexities change as they do from one later fit to another."""

    earlier: EarlierFit
    before: EarlierFit
    after: EarlierFit

    def _find_terms(self, options: QuotedOptions) -> _Terms:
        held = self.earlier._terms_of(options)
        before = self.before._terms.get(tuple(options.names))  # known for the quotes, but not for those between them
        if before is None:
            return held
        after = self.after._terms_of(options)
        return _Terms(held.convexity_per_variance + after.convexity_per_variance - before.convexity_per_variance, None)
