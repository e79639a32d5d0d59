"""An FX option's vol in the model, by Kawai and Jäckel's expansion.

The expansion has one constant shift, and rates that stop at their fixings. The forward F to the expiry T has

    dF / F = gamma(t) sigma(t) dW_Q + the bonds' moves,    gamma(t) = 1 + shift / F(0, t).

So the exchange rate's driver is weighted by gamma(t), and the expansion is given the one shift that has the same
skew. A term rate that has fixed still moves the bond to T against the bank account, through its stub. That move is
added to the driver's. See docs/mathematics.md#two-currencies.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations.swap_rates import GAUSS_NODES
from lmmcli.formulas.kawai_jaeckel import RateStrip, doubt_at_the_money, fx_deviation, is_reliable
from lmmcli.formulas.vol_convention import BLACK, shifted_black
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import SAME
from lmmcli.market.fx import forward_rate
from lmmcli.model.fx import FxParameters, JointLoadings
from lmmcli.model.loadings import FactorLoadings


@dataclass(frozen=True, eq=False)
class FxFormula:
    """FX options on given curves and rate models."""

    spot: float
    domestic: Curves
    foreign: Curves
    joint: JointLoadings

    def forward(self, time: float) -> float:
        return float(forward_rate(self.spot, self.domestic, self.foreign, time))

    def vols(self, expiry: float, strikes: Floats) -> Floats:
        """The model's Black vol at each strike, or NaN where the formula gives none."""
        return self.at(expiry).black_vols(self.joint.fx, strikes)

    def vol(self, expiry: float, strike: float) -> tuple[float, bool]:
        """The model's Black vol, and whether the formula can be trusted there."""
        options = self.at(expiry)
        strikes = np.array([strike])
        return float(options.black_vols(self.joint.fx, strikes)[0]), options.is_reliable(self.joint.fx, strikes)

    def at(self, expiry: float) -> "FxExpiry":
        """The options of one expiry. There are two Gauss-Legendre nodes for each stretch in which nothing jumps."""
        joint = self.joint
        edges = np.append(joint.times[joint.times < expiry - SAME], expiry)
        times = (edges[:-1, None] + np.diff(edges)[:, None] * GAUSS_NODES).ravel()
        lengths = np.repeat(np.diff(edges) / 2, 2)
        home = _Currency(joint.domestic, self.domestic, expiry)
        abroad = _Currency(joint.foreign, self.foreign, expiry)
        rows = 1 + home.count + abroad.count  # the stubs together, and then each rate
        split = 1 + joint.domestic.factors
        with_driver = np.zeros((len(times), rows))
        covariance = np.zeros((rows, rows))
        for node, time in enumerate(times.tolist()):
            loadings = np.zeros((rows, split + joint.foreign.factors))
            loadings[0, 1:split] = home.stub(time)
            loadings[0, split:] = -abroad.stub(time)
            loadings[1 : 1 + home.count, 1:split] = home.loadings(time)
            loadings[1 + home.count :, split:] = abroad.loadings(time)
            correlated = loadings @ joint.factor_correlation(time)
            with_driver[node] = correlated[:, 0]
            covariance += lengths[node] * correlated @ loadings.T
        return FxExpiry(
            expiry=expiry,
            forward=self.forward(expiry),
            strips=(home.strip(), abroad.strip()),
            times=times,
            lengths=lengths,
            forwards=forward_rate(self.spot, self.domestic, self.foreign, times),
            with_driver=with_driver,
            covariance=covariance,
        )


@dataclass(frozen=True, eq=False)
class _Currency:
    """The rates whose periods begin before an expiry. The last period is cut short there."""

    factor_loadings: FactorLoadings
    curves: Curves
    expiry: float

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.factor_loadings.grid.times[:-1] < self.expiry - SAME))

    def strip(self) -> RateStrip:
        grid = self.factor_loadings.grid
        begun = slice(self.count)
        accruals = grid.accruals * grid.overlap(np.array([self.expiry]))[0] / np.diff(grid.times)
        return RateStrip(self.curves.index.forwards(grid)[begun], self.factor_loadings.shifts[begun], accruals[begun])

    def loadings(self, time: float) -> Floats:
        """The rates' loadings, [rate, factor]. The running rate has fixed, or loses its vol as it accrues."""
        grid = self.factor_loadings.grid
        step = self._step(time)
        loadings = self.factor_loadings.loadings[step, : self.count].copy()
        end = min(grid.times[step + 1], self.expiry)
        loadings[step] *= max(end - time, 0.0) / (end - grid.times[step]) if grid.overnight else 0.0
        return loadings

    def stub(self, time: float) -> Floats:
        """The loadings of ln(bank account / bond to the expiry) on each factor, from a term rate that has fixed.

        In the expiry's own period the account holds the bond to that period's end, which outlives the expiry.
        """
        grid = self.factor_loadings.grid
        step = self._step(time)
        start, end = grid.times[step : step + 2]
        if grid.overnight or end <= self.expiry:
            return np.zeros(self.factor_loadings.factors)
        accrual = grid.accruals[step] * (end - self.expiry) / (end - start)
        forward = self.curves.index.forwards(grid)[step]
        elasticity = accrual * (forward + self.factor_loadings.shifts[step]) / (1 + accrual * forward)
        return np.asarray(-elasticity * self.factor_loadings.loadings[step, step])

    def _step(self, time: float) -> int:
        return min(int(self.factor_loadings.grid.times.searchsorted(time)), self.count) - 1


@dataclass(frozen=True, eq=False)
class FxExpiry:
    """All that the options of one expiry need, but for the exchange rate's own vols and shift."""

    expiry: float
    forward: float
    strips: tuple[RateStrip, RateStrip]  # domestic and foreign
    times: Floats  # [node]
    lengths: Floats
    forwards: Floats  # the exchange rate's
    with_driver: Floats  # [node, row]: covariances a year with W_Q. The rows are the stubs, and then each rate.
    covariance: Floats  # [row, row], up to the expiry

    def black_vols(self, fx: FxParameters, strikes: Floats) -> Floats:
        if self.forwards.min() + fx.shift <= 0:
            return np.full(len(strikes), np.nan)
        shift, covariance = self._averaged(fx)
        deviations = fx_deviation(self.forward, self.forward, strikes, shift, *self.strips, covariance)
        black = shifted_black(shift).restated(np.nan_to_num(deviations), self.forward, strikes, BLACK)
        return np.where(np.isnan(deviations), np.nan, black / np.sqrt(self.expiry))

    def is_reliable(self, fx: FxParameters, strikes: Floats) -> bool:
        if self.forwards.min() + fx.shift <= 0:
            return False
        shift, covariance = self._averaged(fx)
        return bool(is_reliable(self.forward, self.forward, strikes, shift, *self.strips, covariance).all())

    def doubt(self, fx: FxParameters) -> float:
        """How far the price at the money may be from the model's, as a share of it, by a rule of thumb."""
        if self.forwards.min() + fx.shift <= 0:
            return np.inf
        shift, covariance = self._averaged(fx)
        return doubt_at_the_money(self.forward, shift, *self.strips, covariance)

    def chance_of_sinking(self, fx: FxParameters) -> float:
        """The chance that the exchange rate ends below zero, as a positive shift allows."""
        if fx.shift <= 0:
            return 0.0
        shift, covariance = self._averaged(fx)
        deviation = fx_deviation(self.forward, self.forward, self.forward, shift, *self.strips, covariance)
        deviation = np.maximum(np.nan_to_num(deviation), 1e-12)
        return float(ndtr(deviation / 2 - np.log1p(self.forward / max(shift, 1e-100)) / deviation))

    def _averaged(self, fx: FxParameters) -> tuple[float, Floats]:
        """The constant shift with the same skew, and the covariance for it.

        Piterbarg's average of 1 / gamma is weighted by the variance at each time, times all the variance before it.
        """
        gammas = 1 + fx.shift / self.forwards
        vols = gammas * fx.vol_at(self.times)
        variances = self.lengths * vols**2
        weights = variances * (np.cumsum(variances) - variances / 2) + 1e-300
        gamma = 1 / float(np.average(1 / gammas, weights=weights))

        with_driver = (self.lengths * vols) @ self.with_driver
        covariance = self.covariance.copy()
        covariance[0] += with_driver
        covariance[:, 0] += with_driver
        covariance[0, 0] += variances.sum()
        covariance[0] /= gamma
        covariance[:, 0] /= gamma
        return self.forward * (gamma - 1), covariance
