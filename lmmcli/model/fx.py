"""Two single-currency models joined by a displaced lognormal exchange rate (Jäckel, section XIII)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Numbers


@dataclass(frozen=True)
class CrossCorrelations:
    """The correlations between the two front rates and the exchange rate."""

    domestic_foreign: float
    fx_domestic: float
    fx_foreign: float

    def check(self) -> None:
        centre = self.fx_domestic * self.fx_foreign
        reach = math.sqrt((1 - self.fx_domestic**2) * (1 - self.fx_foreign**2))
        if abs(self.domestic_foreign - centre) > reach + 1e-12:
            raise Invalid(
                "these three are not positive semi-definite; with the two FX correlations as they are, "
                f"domestic_foreign must lie between {centre - reach:.4f} and {centre + reach:.4f}"
            )


@dataclass(frozen=True)
class FxParameters:
    """The exchange rate's model. vols[k] of rate plus shift applies up to until[k], and the last one for ever."""

    until: Numbers
    vols: Numbers
    shift: float
    correlations: CrossCorrelations

    def vol_at(self, times: Floats) -> Floats:
        return np.array(self.vols)[np.minimum(np.searchsorted(self.until, times), len(self.vols) - 1)]


def front_directions(model: LmmParameters, factor_loadings: FactorLoadings) -> Floats:
    """The part of the running period's rate that the factors span, [step, factor], as a vector of length up to one.

    Its product with a later rate's direction is their correlation. So a later rate's correlation with the exchange
    rate, or with the other currency, is the front rate's times that. Where the correlation's form says nothing of a
    rate that has fixed, the next rate stands for it.
    """
    grid = factor_loadings.grid
    fronts = np.zeros((grid.size, factor_loadings.factors))
    fronts[:, 0] = 1.0
    has_fixed_front = not grid.overnight and factor_loadings.factors > 1
    for step in range(grid.size - grid.first_random):
        live = slice(step + grid.first_random, None)
        unit = factor_loadings.loadings[step, live] / np.maximum(factor_loadings.vols[step, live], 1e-300)[:, None]
        fronts[step] = unit[0]
        if has_fixed_front and model.correlation is not None and model.correlation.follows_resets:
            middle = float(grid.times[step : step + 2].mean())
            wanted = model.correlation.matrix(grid.times[step:-1], middle)[0, 1:]
            fitted = np.linalg.lstsq(unit, wanted, rcond=1e-8)[0]
            fronts[step] = fitted / max(float(np.linalg.norm(fitted)), 1.0)
    return fronts


@dataclass(frozen=True, eq=False)
class JointLoadings:
    """Both currencies' loadings and the exchange rate's vols, with what correlates them."""

    domestic: FactorLoadings
    foreign: FactorLoadings
    domestic_fronts: Floats  # [step, factor]: see `front_directions`
    foreign_fronts: Floats
    fx: FxParameters

    @cached_property
    def times(self) -> Floats:
        """The times at which any coefficient changes, as far as both grids reach."""
        end = min(self.domestic.grid.times[-1], self.foreign.grid.times[-1])
        times = np.concatenate([self.domestic.grid.times, self.foreign.grid.times, self.fx.until])
        return np.unique(times[times <= end])

    def factor_correlation(self, time: float) -> Floats:
        """The correlation of the exchange rate's driver and the two currencies' factors, in the step from `time`."""
        home = self.domestic_fronts[_step(self.domestic.grid, time)]
        abroad = self.foreign_fronts[_step(self.foreign.grid, time)]
        rho = self.fx.correlations
        split = 1 + len(home)
        upper = np.zeros((split + len(abroad),) * 2)
        upper[0, 1:split] = rho.fx_domestic * home
        upper[0, split:] = rho.fx_foreign * abroad
        upper[1:split, split:] = rho.domestic_foreign * np.outer(home, abroad)
        return np.asarray(np.eye(len(upper)) + upper + upper.T)


def _step(grid: Grid, time: float) -> int:
    return min(int(grid.period_of(np.array([time]))[0]), grid.size - 1)
