"""A model against the interpolated matrix, on every swap that its grid holds."""

from itertools import combinations

import numpy as np

from lmmcli.calibration.quotes import targets
from lmmcli.model.local_volatility import to_quoted


def misses_between(market, model, expiries, tenors):
    """Each miss as a share of the vol, for expiries and tenors within these ranges of years."""
    clock, quotes, swaps, vols = market.clock, market.quotes.swaptions, [], []
    for start, end in combinations(market.dates.grid_dates, 2):
        expiry = clock.time(clock.add_days(clock.adjust(start), -clock.conventions.spot_lag))
        tenor = clock.years(start, end)
        if expiries[0] - 0.05 < expiry < expiries[1] + 0.05 and tenors[0] - 0.05 < tenor < tenors[1] + 0.05:
            swaps.append((expiry, start, end))
            vols.append(quotes.level(expiry, tenor))
    swaps, convention = targets.market_swaps(market.dates, tuple(swaps)), model.convention(market.grid)
    rates = targets.swap_elasticities(swaps, market.dates, market.curves, convention, "jaeckel")
    deviations = to_quoted(
        model.dynamics.local_volatility,
        rates.deviations(model),
        forward=rates.forwards,
        strike=rates.forwards,
        shift=rates.shifts,
        quoted=quotes.convention,
    )
    return deviations / np.sqrt(swaps.times) / vols - 1
