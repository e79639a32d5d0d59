"""Options on rates that follow dS = (1 + beta (S - S(0))) sigma(t) sqrt(z) dW, with z a square-root variance.

z is independent of W, so given the clock I = integral of sigma^2 z dt, S is displaced lognormal with normal variance I.
With m = K - S(0), s^2 = E[I], q = v^2 + beta^2 / 4 and L(q) = E exp(-q I / 2), an option's time value is

    shifted Black at s + sqrt(1 + beta m) / pi * integral over v > 0 of
        cos(v ln(1 + beta m) / beta) (exp(-q s^2 / 2) - L(q)) / q dv.

L is a Cox-Ingersoll-Ross bond price, and real, so there is no branch cut. See docs/mathematics.md#the-smile-formula.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import exprel

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.formulas.black import black, out_of_the_money

_LEAST_SKEW = 1e-4  # Black's formula needs a finite shift
_NODES_AT_ONCE = 32
_MOST_NODES = 4096
_RESOLVED = 1e-8  # the least time value, as a share of s, that stands clear of the integral's error


@dataclass(frozen=True, eq=False)
class DisplacedHeston:
    """Several such rates. sigma is constant on each of a rate's segments of time, of which any may be empty."""

    skews: Floats  # [rate]: beta
    lengths: Floats  # [rate, segment], in years
    variances: Floats  # [rate, segment]: sigma^2 times the length
    furthest: Floats  # [rate]: the largest |ln(1 + beta m) / beta| that will be asked for, to within a few s
    mean_reversion: float = 0.0
    vol_of_variance: float = 0.0
    negligible: float = 1e-11  # the term, as a share of s, at which the integral ends

    @cached_property
    def deviations(self) -> Floats:
        """Each rate's normal deviation s."""
        return np.asarray(np.sqrt(self.variances.sum(axis=1)))

    def scaled(self, multiples: Floats) -> "DisplacedHeston":
        """The same rates with each one's vol multiplied."""
        return replace(self, variances=self.variances * multiples[:, None] ** 2)

    def reaches(self, rates: Ints, offsets: Floats) -> Bools:
        """Whether each option's rate can end on either side of its strike. A rate never passes S(0) - 1 / beta."""
        return np.asarray(1 + self.skews[rates] * offsets > 0)

    def time_values(self, rates: Ints, offsets: Floats) -> Floats:
        """Each option's undiscounted price out of the money, on these rates and at these strikes less forwards.

        One that is too small for the integral to resolve is zero.
        """
        skews = np.where(np.abs(self.skews) < _LEAST_SKEW, _LEAST_SKEW, self.skews)[rates]
        deviations = self.deviations[rates]
        growths = np.maximum(1 + skews * offsets, 0.0)
        values = black(1.0, growths, np.abs(skews) * deviations, out_of_the_money(1.0, growths)) / np.abs(skews)
        if not self.vol_of_variance:
            return values
        nodes, terms = self._quadrature
        distances = np.log(np.maximum(growths, 1e-300)) / skews
        corrections = np.sqrt(growths) * np.einsum("on,on->o", np.cos(nodes[rates] * distances[:, None]), terms[rates])
        is_covered = np.abs(distances) < self.furthest[rates] + 5 * deviations
        values = values + corrections
        return np.where(is_covered & (values > _RESOLVED * deviations), values, 0.0)

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats]:
        """The midpoints v, and the integrand at each without its cosine but with its weight, both [rate, node]."""
        deviations = np.maximum(self.deviations, 1e-30)
        spacings = 2 * np.pi / self._periods(deviations)
        nodes = []
        terms = []
        unfinished = np.flatnonzero(self.deviations > 0)
        for first in range(0, _MOST_NODES, _NODES_AT_ONCE):
            nodes.append(spacings[:, None] * (first + 0.5 + np.arange(_NODES_AT_ONCE)))
            q = nodes[-1][unfinished] ** 2 + self.skews[unfinished, None] ** 2 / 4
            gaps = np.exp(-q * deviations[unfinished, None] ** 2 / 2) - self._laplace(unfinished, q / 2)
            terms.append(np.zeros_like(nodes[-1]))
            terms[-1][unfinished] = spacings[unfinished, None] * gaps / (np.pi * q)
            unfinished = unfinished[np.abs(terms[-1][unfinished, -1]) > self.negligible * deviations[unfinished]]
            if not len(unfinished):
                break
        return np.hstack(nodes), np.hstack(terms)

    def _periods(self, deviations: Floats) -> Floats:
        """Each rate's period. Midpoints spaced 2 pi / period add the time values a period away, which must be nil.

        They fall as exp(-u |m| / s), where u is about (pi + kappa T) / (epsilon sqrt(T)).
        """
        times = np.maximum(self.lengths.sum(axis=1), 1e-12)
        decays = np.hypot(np.pi, self.mean_reversion * times) / (self.vol_of_variance * np.sqrt(times))
        return np.asarray(self.furthest + deviations * np.maximum(25.0, 25.0 / decays))

    def _laplace(self, rates: Ints, arguments: Floats) -> Floats:
        """The transform E exp(-argument I) = exp(-A - B), [rate, node], stepped back from A = B = 0 at the expiry.

        On a segment, with r = argument * sigma^2, B' = r - kappa B - epsilon^2 B^2 / 2 and A' = kappa B. So B moves
        towards the fixed point 2 r / (kappa + g), at the speed g = sqrt(kappa^2 + 2 epsilon^2 r).
        """
        kappa = self.mean_reversion
        half_square = self.vol_of_variance**2 / 2
        a = np.zeros_like(arguments)
        b = np.zeros_like(arguments)
        for segment in reversed(range(self.lengths.shape[1])):
            live = np.flatnonzero(self.lengths[rates, segment])
            length = self.lengths[rates[live], segment, None]
            r = arguments[live] * self.variances[rates[live], segment, None] / length
            speed = np.sqrt(kappa**2 + 4 * half_square * r)
            fixed_point = 2 * r / np.maximum(kappa + speed, 1e-300)
            gap = b[live] - fixed_point
            elapsed = length * exprel(-speed * length)  # (1 - exp(-g t)) / g
            bend = half_square * gap * elapsed
            b[live] = fixed_point + gap * (1 - speed * elapsed) / (1 + bend)
            a[live] += kappa * (fixed_point * length + np.log1p(bend) / half_square)
        return np.asarray(np.exp(-a - b))


def log_distances(skews: Floats, offsets: Floats) -> Floats:
    """The distances |ln(1 + beta m) / beta|, for `furthest`; zero for a strike that the rate cannot reach."""
    products = np.where(1 + skews * offsets > 0, skews * offsets, 0.0)
    return np.asarray(np.abs(offsets) / exprel(np.log1p(products)) * (1 + skews * offsets > 0))
