"""Warnings of a fitted model whose parameters look strained."""

import numpy as np

from lmmcli.calibration.fitting.smile_fit import lifetime_vols
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import Message
from lmmcli.market.market import Market
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Abcd


def scale_warnings(market: Market, spec: CalibrationSpec, model: LmmParameters) -> list[Message]:
    scales = np.array(model.scales if spec.scales is None and model.scales else [1.0])
    far = np.flatnonzero((scales < 2 / 3) | (scales > 1.5))
    if not len(far):
        return []
    worst = int(far[np.abs(scales[far] - 1).argmax()])
    message = (
        f"scales far from 1 on {len(far)} of {len(scales)} rates, the furthest {scales[worst]:.2f} on the rate from "
        f"{market.dates.rate_label(worst + market.grid.first_random)}; the volatility's shape does not suit the "
        "quotes there"
    )
    return [Message("uneven-scales", message)]


def negative_vol_warnings(market: Market, model: LmmParameters) -> list[Message]:
    form = model.volatility
    if not isinstance(form, Abcd) or (lowest := form.lowest(float(market.grid.times[-2]))) > -1e-4:
        return []
    message = f"the abcd volatility falls to {lowest:.2%}, and the model takes its size there; check a, b and d"
    return [Message("negative-volatility", message)]


def second_moment_warnings(market: Market, model: LmmParameters) -> list[Message]:
    if model.dynamics.variance is None:
        return []
    factor_loadings = model.factor_loadings(market.grid, market.curves)
    vols, times = lifetime_vols(factor_loadings)
    log_vols = vols if factor_loadings.skews is None else vols * np.abs(factor_loadings.skews)
    infinite = np.flatnonzero(model.dynamics.variance.second_moment_ends(log_vols) < times)
    if not len(infinite):
        return []
    message = (
        f"{len(infinite)} rates have no finite second moment at their fixing, the first being that from "
        f"{market.dates.rate_label(int(infinite[0]))}, so standard errors and convexity corrections on them cannot be "
        "trusted; give a higher mean_reversion, a lower vol_of_variance or a skew nearer zero"
    )
    return [Message("infinite-second-moment", message)]
