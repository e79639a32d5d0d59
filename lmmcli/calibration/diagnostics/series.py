"""A fitted model's curves, vols and correlation, as series to draw."""

import numpy as np

from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.results.fit import ModelCharts


def model_series(calibrated: CalibratedModel) -> ModelCharts:
    factor_loadings = calibrated.factor_loadings
    grid = factor_loadings.grid
    maturities = grid.times[1:]
    curves = {"index": calibrated.market.curves.index}
    if calibrated.market.curves.discount is not curves["index"]:
        curves["discount"] = calibrated.market.curves.discount

    first_vols = np.maximum(factor_loadings.model_vols[0], 1e-300)
    directions = (factor_loadings.model_loadings[0] / first_vols[:, None])[grid.first_random :]  # [random rate, factor]
    return ModelCharts(
        grid=grid.times.tolist(),
        forwards={name: curve.forwards(grid).tolist() for name, curve in curves.items()},
        zero_rates={
            name: (-np.log(curve.discount(maturities)) / maturities).tolist() for name, curve in curves.items()
        },
        first_random=grid.first_random,
        vols=factor_loadings.model_vols.tolist(),
        is_shifted=bool(np.any(factor_loadings.shifts)),
        levels=(np.ones(grid.size) * factor_loadings.convention.level(curves["index"].forwards(grid))).tolist(),
        correlation=(directions @ directions.T).tolist(),
    )
