"""Regressed values far from the money, and over a margin period, against closed forms."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.counterparty.books import column, exposure, in_set, near
from tests.support import flat_market

VOL = 0.01
NORMAL = flat_market(end=3, tenor="6M", rate=0.0, vol="100bp", skew=0)
DATES = [0.5, 1, 1.75, 1.95]
PERIOD = {"notional": 1_000_000, "start": 2, "end": 2.5}
PATHS = {"paths": 8192, "training_paths": 16_384}


def bachelier(moneyness, deviation):
    return moneyness * norm.cdf(moneyness / deviation) + deviation * norm.pdf(moneyness / deviation)


def at_quantile(time):
    """The rate at its 99% quantile, the deviation that it has left, and its discount factor to the payment."""
    rate = norm.ppf(0.99) * VOL * math.sqrt(time)
    return rate, VOL * math.sqrt(2 - time), (1 + rate / 2) ** (-2 * (2.5 - time))


@pytest.mark.parametrize("seed", [1, 3])
def test_far_options_have_the_value_at_their_rates_quantile(desk, seed):
    """The fit has few paths there, so each is held to its error, and to a twentieth of the option at the money."""
    deals = {
        "cap": PERIOD | {"type": "cap", "strike": "4%"},
        "swaption": PERIOD | {"type": "swaption", "side": "payer", "strike": "4%", "frequency": "6M"},
        "floor": PERIOD | {"type": "floor", "strike": "-4%"},
    }
    sets = exposure(desk, deals, NORMAL, PATHS | {"seed": seed}, dates=DATES, quantile=0.99)
    for netted in sets.values():
        for row in netted["profile"][1:]:
            rate, deviation, discount = at_quantile(row["time"])
            value = 500_000 * discount * bachelier(rate - 0.04, deviation)
            assert row["pfe"] == pytest.approx(value, abs=4 * row["pfe_std_error"] + 500_000 * bachelier(0, VOL) / 20)


def test_a_digitals_quantile_stays_below_its_payout(desk):
    digital = PERIOD | {"type": "digital_cap", "payout": "1%"}
    deals = {name: digital | {"strike": name} for name in ("0%", "2%")}
    sets = exposure(desk, deals, NORMAL, PATHS, dates=DATES, quantile=0.99)
    rate, deviation, discount = at_quantile(1.95)
    for netted in sets.values():
        assert netted["peak_pfe"] < 5010
    assert sets["2%"]["profile"][-1]["pfe"] == pytest.approx(5000 * discount, rel=0.02)
    rate, deviation, discount = at_quantile(1)
    near(sets["2%"]["profile"][2], "pfe", 5000 * discount * norm.cdf((rate - 0.02) / deviation))


def test_the_error_of_a_quantile_counts_the_fits_noise(desk):
    """With many paths and few to fit on, nearly all of the spread between seeds is the fit's."""
    cap = {"cap": PERIOD | {"type": "cap", "strike": "3%"}}
    settings = {"paths": 16_384, "training_paths": 2048, "generator": "pseudo"}
    runs = [exposure(desk, cap, NORMAL, settings | {"seed": seed}, dates=[0.5], quantile=0.99) for seed in range(16)]
    levels, errors = np.array([[run["cap"]["profile"][1][key] for run in runs] for key in ("pfe", "pfe_std_error")])
    assert 0.5 < levels.std(ddof=1) / math.sqrt(np.mean(errors**2)) < 2


@pytest.mark.parametrize(
    ("index", "model"),
    [
        ("SOFR", {"factors": 1}),
        ("EURIBOR-3M", {"factors": 1}),
        ("SOFR", {"factors": 2, "correlation": {"type": "exponential", "beta": 0.002}}),
    ],
)
def test_over_a_margin_period_options_have_their_swaps_delta_on_collinear_curves(desk, index, model):
    """Each date is two days before a period ends, so the nearest piece of the curve matures within the margin period.

    A cap less a floor is the swap on every path, and a cap at the money has about half of its delta.
    """
    market = flat_market(end="5Y", vol="1.0638%", shift="90%", **model) | {
        "valuation_date": "2025-09-15",
        "index": index,
    }
    terms = {"notional": 10_000_000, "strike": "4%", "start": 0, "end": "4Y", "frequency": "3M"}
    swap = terms | {"type": "swap", "side": "payer", "floating_leg": {"frequency": "3M"}}
    cap = terms | {"type": "cap"}
    deals = in_set("parity", c=cap, f=terms | {"type": "floor", "position": "short"}, s=swap | {"side": "receiver"})
    agreements = {name: {"collateral": {"margin_period": "10D"}} for name in ("parity", "cap", "swap")}
    dates = [f"{months}M" for months in range(3, 37, 3)]
    deals |= {"cap": cap, "swap": swap}
    sets = exposure(desk, deals, market, {"paths": 1024}, dates=dates, netting_sets=agreements)
    parity, of_cap, of_swap = (np.array(column(sets[name], "epe")[1:]) for name in agreements)
    assert max(parity / of_swap) < 0.1
    assert of_cap / of_swap == pytest.approx(0.51, abs=0.06)
