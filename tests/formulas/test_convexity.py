import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from lmmcli.formulas.convexity import futures_rate

# The settings of Jaeckel's figures, with quarterly rates: forward, Black vol, beta and decay of correlation.
FIGURES = {
    "IV.1": (0.05, 0.4, 1.0, 0.0),
    "IV.2": (0.05, 0.4, 0.5, 0.0),
    "IV.3": (0.05, 0.4, 0.036, 0.0),
    "IV.4": (0.01, 0.6, 1.0, 0.0),
    "IV.7": (0.05, 0.4, 1.0, 0.25),
}
# Figure, expiry, and (45) at orders 1, 2 and 8. From an independent calculation made for this project.
EXPANSIONS = [
    ("IV.1", 2, [0.0508968371544, 0.0510103095738, 0.0510194753521]),
    ("IV.1", 5, [0.0554635866556, 0.0575001918955, 0.0579045360602]),
    ("IV.1", 10, [0.0749604976688, 0.105204871691, 0.121242232375]),
    ("IV.2", 2, [0.0508757479424, 0.0509056050228, 0.0509061244839]),
    ("IV.2", 5, [0.055033975019, 0.0555531019619, 0.0555728076073]),
    ("IV.2", 10, [0.0695184067999, 0.0749252518799, 0.0753655035678]),
    ("IV.4", 2, [0.0100811253018, 0.0101023600713, 0.0101069941863]),
    ("IV.4", 5, [0.0104826054808, 0.010808116103, 0.0110287981308]),
    ("IV.4", 10, [0.0120206378478, 0.0154109586743, 0.0258428740209]),
    ("IV.7", 2, [0.0507800041271, 0.0508730709807, 0.0508805338668]),
    ("IV.7", 5, [0.0537781297432, 0.0549422333376, 0.0551671089576]),
    ("IV.7", 10, [0.0616853821315, 0.069965170788, 0.0736666354111]),
    ("IV.3", 2, [0.0508690065848, 0.0508695373432, 0.0508695374412]),
    ("IV.3", 5, [0.0549063556351, 0.0549209699781, 0.0549209856951]),
    ("IV.3", 10, [0.0681646007304, 0.0683539189793, 0.0683547032026]),
]
# Figure, expiry and the simulated futures rate (standard error up to 0.07 bp), from the same calculation.
SIMULATIONS = [
    ("IV.1", 2, 0.05101405),
    ("IV.1", 5, 0.05801238),
    ("IV.2", 2, 0.05090394),
    ("IV.2", 5, 0.05554189),
    ("IV.4", 2, 0.01010702),
    ("IV.4", 5, 0.01114541),
    ("IV.7", 2, 0.05087818),
    ("IV.7", 5, 0.0551943),
    ("IV.3", 2, 0.0508685),
    ("IV.3", 5, 0.05490977),
]


def inputs(figure, expiry):
    forward, vol, beta, decay = FIGURES[figure]
    times = np.arange(4 * expiry + 1) / 4
    roots = np.sqrt(np.maximum(times, 0.25))
    sigmas = 2 / roots * ndtri(0.5 + beta * (ndtr(vol * roots / 2) - 0.5))
    ones = np.ones_like(times)
    covariances = sigmas[-1] * sigmas * np.exp(-decay * (expiry - times)) * times
    return forward * ones, (1 - beta) * forward / beta * ones, ones / 4, covariances


@pytest.mark.parametrize(("figure", "expiry", "expected"), EXPANSIONS)
def test_reference_values(figure, expiry, expected):
    rates = [futures_rate(*inputs(figure, expiry), order) for order in (1, 2, 8)]
    assert rates == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("figure", "expiry", "simulated"), SIMULATIONS)
def test_close_to_simulation(figure, expiry, simulated):
    assert futures_rate(*inputs(figure, expiry)) == pytest.approx(simulated, abs={2: 0.06e-4, 5: 1.2e-4}[expiry])


@pytest.mark.parametrize("forward", [-0.01, -1e-12, 0.0, 1e-12])
def test_one_rate_at_or_below_zero(forward):
    # In the spot measure the mean is E[f (1 + tau f)] / (1 + tau f(0)), with E in the rate's own measure.
    exact = 0.5 * (forward + 0.03) ** 2 * np.expm1(0.2) / (1 + 0.5 * forward)
    rate = futures_rate(np.array([forward]), np.array([0.03]), np.array([0.5]), np.array([0.2]))
    # The expansion matches that but for its terms in the square of epsilon, 3/4 from (48) and beta/2 from (45).
    displaced = forward + 0.03
    square_terms = (0.75 + abs(forward / displaced) / 2) * exact**2 / displaced
    assert rate - forward == pytest.approx(exact, abs=square_terms)


def test_no_volatility_no_correction():
    assert futures_rate(np.array([0.02, 0.03]), np.zeros(2), np.ones(2), np.zeros(2)) == 0.03
