"""A profile, and the figures that follow from it (docs/exposure.md#figures)."""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.counterparty.credit import DefaultCurve
from lmmcli.simulation.blocks import Estimate


@dataclass(frozen=True, eq=False)
class Profile:
    """The exposure of a deal or of a netting set. Arrays and estimates are [date], and start with today."""

    times: Floats
    discounts: Floats  # today's discount factors
    payments: Floats  # the times of all that are to come
    epe: Estimate  # in today's money
    ene: Estimate
    pfe: Floats  # in each date's money
    pfe_errors: Floats

    @property
    def maturity(self) -> float:
        return float(self.payments.max(initial=0.0))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.epe.error).all() and np.isfinite(self.ene.error).all())

    @property
    def net_today(self) -> Estimate:
        return Estimate(self.epe.means[:, 0] - self.ene.means[:, 0], self.epe.paths)

    @property
    def ee(self) -> Estimate:
        return Estimate(self.epe.means / self.discounts, self.epe.paths)

    @property
    def effective_ee(self) -> Estimate:
        """The running maximum of `ee`. It is of the means, so each date has the error of its peak so far."""
        ee = self.ee
        is_peak = ee.value >= np.maximum.accumulate(ee.value)
        peaks = np.maximum.accumulate(np.where(is_peak, np.arange(len(is_peak)), 0))
        return Estimate(ee.means[:, peaks], ee.paths)

    @property
    def eepe(self) -> Estimate | None:
        """The mean of `effective_ee` over the first year or to maturity. Each date stands for the time up to it.

        None if the dates stop short of that.
        """
        horizon = min(1.0, self.maturity)
        if horizon <= 0:
            return _weighted(self.effective_ee, np.zeros(len(self.times)))
        if self.times[-1] < horizon - 0.01:  # a year from today may be a few days short of a time of one
            return None
        spans = np.diff(np.minimum(self.times, horizon), prepend=0.0)
        return _weighted(self.effective_ee, spans / max(spans.sum(), 1e-12))

    def cva(self, counterparty: DefaultCurve) -> Estimate:
        return _weighted(self.epe, counterparty.losses(self.times))

    def dva(self, own: DefaultCurve) -> Estimate:
        return _weighted(self.ene, own.losses(self.times))


def _weighted(by_date: Estimate, weights: Floats) -> Estimate:
    return Estimate(by_date.means @ weights, by_date.paths)
