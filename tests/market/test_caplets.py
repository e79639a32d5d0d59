import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

from lmmcli.calibration.quotes import targets
from lmmcli.errors import CalibrationError
from lmmcli.formulas.black import black
from lmmcli.formulas.vol_convention import BLACK, NORMAL
from lmmcli.market.dates.leg import Leg
from lmmcli.market.vols.caplets import Caplets, strip, variance_time
from tests.market import papers
from tests.market.markets import calibrated, example, plain, read, refusal

FITTED = {"volatility": {"type": "constant"}, "factors": 1}


def caps(vols, **keys):
    return {"caps": {"type": "black", "vols": vols, **keys}}


def test_the_note_reports_tables_3_1_and_3_2(desk):
    market = read(desk, example("market")).market
    caplets = Caplets.of(market.quotes.caps.periods, market.curves, overnight=False)
    vols = strip(market.quotes.caps, caplets, caplets.par_rates)
    assert caplets.par_rates == pytest.approx(papers.NOTE_STRIKES, abs=1e-10)
    assert vols == pytest.approx(papers.NOTE_CAPLET_VOLS, abs=5e-7)
    assert caplets.prices(caplets.par_rates, vols, BLACK) == pytest.approx(papers.NOTE_CAPLET_PRICES, abs=1.5e-9)


def test_the_note_reports_table_3_4(desk):
    market = read(desk, example("market")).market
    found = targets.swaptions(market, BLACK, "jaeckel")
    prices = black(found.strikes, found.strikes, found.vols * np.sqrt(found.times))
    prices = dict(zip(found.labels, prices * found.underlying.annuity.today(market.curves), strict=True))
    ours = [prices[f"swaption {name}"] for name in papers.NOTE_SWAPTIONS]
    assert ours == pytest.approx(papers.NOTE_SWAPTION_PRICES, abs=1e-9)


def test_an_overnight_rates_variance_fades_through_its_period(desk):
    dates = read(desk, plain(conventions={"rate": "overnight"})).market.dates
    periods = dates.spans([1.0, -0.2], [1.5, 0.3], Leg())
    expected = [quad(lambda t, end=end: min((end - t) / 0.5, 1) ** 2, 0, end)[0] for end in (1.5, 0.3)]
    assert variance_time(periods, overnight=True) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("rate", ["term", "overnight"])
def test_caps_by_strike_give_back_the_caplet_vols_that_made_them(desk, rate):
    first = 0 if rate == "overnight" else 1
    starts = np.arange(first, 6) / 2
    times = starts + (0.5 / 3 if rate == "overnight" else 0)
    own, discounts = np.array([0.012, 0.009, 0.011])[starts.astype(int)], 1.02 ** (-2 * starts - 1)

    def price(vols, years):
        deviations = vols * np.sqrt(times)
        values = -0.01 * norm.cdf(-0.01 / deviations) + deviations * norm.pdf(0.01 / deviations)
        return (discounts * values)[starts < years].sum()

    flat = {n: [brentq(lambda vol, n=n: price(vol, n) - price(own, n), 1e-3, 0.1, xtol=1e-15)] for n in (1, 2, 3)}
    quotes = caps(flat, type="normal", strikes=["5%"])
    market = read(desk, plain(3, "6M", conventions={"rate": rate}, volatilities=quotes)).market
    caplets = Caplets.of(market.quotes.caps.periods, market.curves, market.grid.overnight)
    assert strip(market.quotes.caps, caplets, np.full(len(own), 0.05)) == pytest.approx(own, rel=1e-9)


def test_the_model_matches_an_overnight_cap_at_its_quoted_vol(desk):
    market = plain(2, "3M", conventions={"rate": "overnight"}, volatilities=caps({1: 0.3, 2: 0.3}), model=FITTED)
    assert calibrated(desk, market).model.volatility.value == pytest.approx([0.3] * 8, rel=1e-9)


@pytest.mark.parametrize("stripping", ["linear", "constant"])
def test_a_cap_that_no_caplet_vol_matches_is_named(desk, stripping):
    market = plain(volatilities=caps({2: 0.5, 3: 0.5, 4: 0.1, 5: 0.4}, stripping=stripping), model=FITTED)
    with pytest.raises(CalibrationError, match=r"cap 4 \(10.0000%\)"):
        desk.calibrate(market)


def test_a_cap_beyond_the_grid_cannot_spoil_the_fit(desk):
    found = calibrated(desk, plain(3, volatilities=caps({2: 0.5, 3: 0.5, 4: 0.1}), model=FITTED))
    assert found.model.volatility.value == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("quote", "price"),
    [
        ({"type": "normal", "vols": [0.006]}, 0.006 / np.sqrt(2 * np.pi)),
        ({"type": "black", "shift": "2%", "vols": [0.4]}, 0.015 * (2 * norm.cdf(0.2) - 1)),
    ],
)
def test_quotes_on_a_negative_rate_become_the_models_vol_through_the_price(desk, quote, price):
    market = plain(2, rate=-0.005, volatilities={"caplets": quote}, model=FITTED | {"shift": "3%"})
    (vol,) = calibrated(desk, market).model.volatility.value
    assert vol == pytest.approx(2 * norm.ppf((price / 0.025 + 1) / 2), rel=1e-10)


@pytest.mark.parametrize(
    ("kind", "shift", "key"),
    [("normal", 0, ("model", "shift")), ("black", "3%", ("volatilities", "caps", "shift"))],
)
def test_a_rate_that_a_lognormal_law_cannot_carry_is_named_with_a_shift(desk, kind, shift, key):
    market = plain(rate=-0.005, volatilities=caps({5: 0.01}, type=kind), model=FITTED | {"shift": shift})
    problem = refusal(desk, market)
    assert problem.key == key
    assert "is -0.5000%" in problem.message and "give a shift above 0.5000%" in problem.message


def test_a_normal_vol_too_large_for_the_shift_names_one_that_will_do(desk):
    market = plain(rate=0.001, volatilities=caps({5: 0.01}, type="normal"), model=FITTED | {"shift": 0})
    shift = refusal(desk, market).message.rpartition(" ")[2]
    calibrated(desk, market | {"model": FITTED | {"shift": shift}})


def test_a_cap_deep_in_the_money_gives_back_its_flat_vol():
    """A trial vol can be so low that the time value rounds away beside the intrinsic value."""
    random = np.random.default_rng(1)
    times = np.arange(1, 8) / 4
    caplets = Caplets(0.05 - 0.004 * times, np.exp(-0.04 * times) / 4, times)
    strikes, vols = random.uniform(0.02, 0.045, (4000, 1)), random.uniform(0.006, 0.012, (4000, 1))
    deviations = vols * np.sqrt(times)
    moneyness = (caplets.forward - strikes) / deviations
    prices = (deviations * (moneyness * norm.cdf(moneyness) + norm.pdf(moneyness))) @ caplets.annuity
    assert caplets.flat_vol(prices, strikes, NORMAL) == pytest.approx(vols[:, 0], rel=1e-6)
