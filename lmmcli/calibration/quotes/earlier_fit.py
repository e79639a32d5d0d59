"""Quotes restated as the frozen deviations that give their prices, around an earlier fit.

The methods fit deviations with frozen elasticities, which know of no smile and of no convexity of the swap. What those
two do to a price depends mostly on the option's own deviation, which is solved for. It also depends a little on the
shape of the vols, which is taken from the earlier fit.
"""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations.convexity import convexities, frozen_deviations, multiples
from lmmcli.calibration.approximations.smile import frozen_heston, smile_convexities
from lmmcli.calibration.approximations.swap_rates import Elasticities
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.errors import Invalid
from lmmcli.formulas.black import out_of_the_money
from lmmcli.formulas.displaced_heston import DisplacedHeston
from lmmcli.market.vols.quotes import QuoteName
from lmmcli.model.parameters import LmmParameters

FURTHEST = 3.0
"""The most deviations from the money at which a quote is matched. A vol further out says little of the level."""

_STEP = 1e-3
_MOST_OF_BOUND = 0.9  # beyond this share of its greatest time value, an option needs a total vol of over 300%


@dataclass(frozen=True, eq=False)
class SmileTargets:
    """Some options' rates in the earlier fit, with their vols as they were and a little higher."""

    heston: DisplacedHeston
    raised: DisplacedHeston
    levels: Floats  # [option]: what turned the model's vols into normal ones

    @staticmethod
    def of(rates: Elasticities, frozen: DisplacedHeston, convexities: Floats) -> "SmileTargets":
        ones = np.ones(len(rates.forwards))
        heston = frozen.scaled(multiples(convexities))
        return SmileTargets(heston, heston.scaled(ones + _STEP), ones * rates.convention.level(rates.forwards))

    def deviations(self, options: QuotedOptions, plain: Floats) -> Floats:
        """Each option's wanted deviation, by one Newton step from the earlier fit in the deviations' logarithms.

        `plain` is each quote's deviation in the model's convention. It stands where the formula gives no vol.
        """
        rates = options.elasticities
        every_option = np.arange(len(plain))
        offsets = _offsets_in_reach(options)
        strikes = rates.forwards + offsets
        sign = out_of_the_money(rates.forwards, strikes)
        growths = rates.convention.level(rates.forwards) / self.levels  # a shifted rate's options scale with it

        def implied(heston: DisplacedHeston) -> Floats:
            prices = growths * heston.time_values(every_option, offsets / growths)
            return rates.convention.implied_deviation(prices, rates.forwards, strikes, sign)

        _check_within_bounds(
            options, self.heston, offsets, rates.convention.price(rates.forwards, strikes, plain, sign)
        )
        before = implied(self.heston)
        after = implied(self.raised)
        has_vol = (before > 0) & (after > before) & (plain > 0)
        before = np.where(has_vol, before, 1.0)
        elasticities = np.log(np.where(has_vol, after, 2.0) / before) / np.log1p(_STEP)
        steps = np.log(np.where(has_vol, plain, 1.0) / before) / elasticities
        return np.where(has_vol, self.heston.deviations / self.levels * np.exp(np.clip(steps, -0.7, 0.7)), plain)


def _offsets_in_reach(options: QuotedOptions) -> Floats:
    """Each strike less its forward, but no more than `FURTHEST` deviations of the quoted vol."""
    deviations = FURTHEST * options.vols * np.sqrt(options.times)
    if options.convention.is_normal:
        return np.clip(options.offsets, -deviations, deviations)
    levels = options.convention.level(options.elasticities.forwards)
    return np.clip(options.offsets, levels * np.expm1(-deviations), levels * np.expm1(deviations))


def too_far_out(options: QuotedOptions) -> list[QuoteName]:
    """The options that are not matched at their own strikes."""
    return list(compress(options.names, _offsets_in_reach(options) != options.offsets))


def _check_within_bounds(options: QuotedOptions, heston: DisplacedHeston, offsets: Floats, time_values: Floats) -> None:
    """No option has more time value than the distance to the rate's bound from the forward, or from the strike."""
    room = np.minimum(1.0, 1 + heston.skews * offsets)
    shares = np.where(
        (room > 0) & (options.weights > 0), time_values * np.abs(heston.skews) / np.maximum(room, 1e-12), 0.0
    )
    if shares.max() > _MOST_OF_BOUND:
        worst = int(shares.argmax())
        raise Invalid(
            f"{options.names[worst].label} is worth more than a rate with a skew of {heston.skews[worst]:.1f} "
            f"allows, which is bounded {1e4 / abs(heston.skews[worst]):.0f} bp from its forward; give a skew "
            "nearer zero, or a larger shift",
            "model",
            "skew" if options.elasticities.is_normal else "shift",
        )


@dataclass(frozen=True, eq=False)
class _Terms:
    """What the earlier fit says of some options."""

    convexity_per_variance: Floats  # [option], for a unit of the rate's normal variance
    smile: SmileTargets | None


@dataclass(frozen=True, eq=False)
class EarlierFit:
    """A fitted model that quotes are restated around. It remembers its terms, so Greeks need no more transforms."""

    model: LmmParameters
    _terms: dict[tuple[QuoteName, ...], _Terms] = field(default_factory=dict, init=False)

    def deviations(self, options: QuotedOptions, plain: Floats) -> Floats:
        """Each option's frozen deviation, from `plain`, which is its quote's in the model's convention."""
        smile = self._terms_of(options).smile
        wanted = plain if smile is None else smile.deviations(options, plain)
        return frozen_deviations(wanted, self.convexity_per_variance(options))

    def convexity_per_variance(self, options: QuotedOptions) -> Floats:
        """Each option's convexity for a unit of variance in the model's convention."""
        rates = options.elasticities
        return self._terms_of(options).convexity_per_variance * rates.convention.level(rates.forwards) ** 2

    def _terms_of(self, options: QuotedOptions) -> _Terms:
        key = tuple(options.names)
        return self._terms.get(key) or self._terms.setdefault(key, self._find_terms(options))

    def _find_terms(self, options: QuotedOptions) -> _Terms:
        rates = options.elasticities
        if not (self.model.dynamics.has_smile or rates.has_convexity):
            return _Terms(np.zeros(len(rates.forwards)), None)
        factor_loadings = self.model.factor_loadings(rates.grid, rates.curves)
        if not self.model.dynamics.has_smile:
            deviations = rates.of_loadings(factor_loadings) * rates.convention.level(rates.forwards)
            return _Terms(convexities(rates, factor_loadings) / np.maximum(deviations**2, 1e-30), None)
        heston = frozen_heston(rates, factor_loadings, np.arange(len(rates.forwards)), options.offsets)
        convexity = smile_convexities(rates, factor_loadings, heston)
        return _Terms(convexity / np.maximum(heston.deviations**2, 1e-30), SmileTargets.of(rates, heston, convexity))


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
