"""A deal keeps its random numbers from one valuation date to the next, in every model."""

import numpy as np
import pytest

DAYS = ["2025-06-11", "2025-06-12", "2025-06-13", "2025-06-16", "2025-06-17"]  # the grid rolls over the deals' dates
CORRELATION = {"factors": 2, "correlation": {"type": "exponential", "beta": 0.05}}
VARIANCE = {"skew": 0, "stochastic_volatility": {"mean_reversion": 0.5, "vol_of_variance": 1.5}}
SWAPTION = {"type": "swaption", "side": "payer", "notional": 1e6, "strike": 0.04, "start": "2026-04-20", "tenor": "1Y"}
CAP = {"type": "cap", "notional": 1e6, "strike": 0.04, "start": "2025-07-16", "end": "2026-07-16", "frequency": "1M"}


def currency(day, index, vol, **model):
    model |= {"volatility": {"type": "constant", "value": vol}, **CORRELATION}
    grid = {"tenor": "3M", "end": "3Y"}
    return {"valuation_date": day, "index": index, "grid": grid, "curve": {"zero_rates": 0.04}, "model": model}


def two_currencies(day):
    correlations = {"domestic_foreign": 0.3, "fx_domestic": 0.1, "fx_foreign": -0.1}
    return {
        "domestic": currency(day, "SOFR", 0.2),
        "foreign": currency(day, "EURIBOR-3M", 0.2),
        "fx": {"spot": 1.1, "quotes": {"1M": 0.08, "2Y": 0.1}, "correlations": correlations},
    }


@pytest.mark.parametrize(
    ("market", "deals"),
    [
        (lambda day: currency(day, "EURIBOR-3M", 0.2), [SWAPTION, CAP]),
        (lambda day: currency(day, "SOFR", "100bp", **VARIANCE), [SWAPTION, CAP]),
        (
            two_currencies,
            [
                {"type": "fx_option", "option": "call", "notional": 1e6, "strike": 1.1, "expiry": "2026-09-15"},
                CAP | {"type": "quanto_cap", "frequency": "3M"},
            ],
        ),
    ],
)
def test_a_days_change_in_price_is_far_less_noisy_than_the_price(desk, market, deals):
    """On new draws, the change's deviation over seeds would be 1.4 standard errors of the price."""
    rows = [[desk.price(market(day), *deals, paths=1024, seed=seed) for day in DAYS] for seed in (1, 2, 3)]
    prices, errors = (np.vectorize(lambda row, key=key: row[key])(np.array(rows)) for key in ("price", "std_error"))
    noise = np.diff(prices, axis=1).std(axis=0, ddof=1)  # [day, deal]
    assert np.all(noise < 0.2 * errors.mean(axis=0)[1:])
