import numpy as np
import pytest

from lmmcli.calibration import fit
from lmmcli.model.volatility import is_random
from tests.calibration.unquoted import misses_between
from tests.market.markets import calibrated, dated, errors, read
from tests.support import SNAPSHOTS, needs_snapshots

pytestmark = needs_snapshots
SOFR, EUR, LIBOR = "usd-sofr-2024-03-19", "eur-2016-02-05-dual", "usd-libor-black-cap-smile"
MODEL = {"correlation": {"type": "exponential", "beta": 0.05}, "factors": 3}


def table(folder, name, **keys):
    return {"file": str(SNAPSHOTS / folder / f"{name}.csv"), **keys}


def normal(folder, name, **keys):
    return table(folder, name, type="normal", unit="bp", **keys)


def sofr(end, quotes, **model):
    return dated(end=end, curve=table(SOFR, "discount_sofr"), volatilities=quotes, model=MODEL | model)


def eur(end, quotes, **model):
    curves = {"curve": table(EUR, "discount_euribor6m"), "discount_curve": table(EUR, "discount_eonia")}
    return dated("2016-02-05", "EURIBOR-6M", end, volatilities=quotes, model=MODEL | model, **curves)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_sofr_matrix_within_a_fifth_of_a_basis_point(desk):
    quotes = {"swaptions": normal(SOFR, "swaption_atm_normal_bp")}
    calibration = calibrated(desk, sofr("30Y", quotes, shift="10%", correlation={"type": "exponential", "beta": 0.03}))
    assert len(errors(calibration, "fitted")) == 216 - 13  # the 1M row shares the first period with the 3M row
    assert rms(errors(calibration, "fitted")) < 0.2e-4


def test_the_eur_matrix_is_followed_between_its_quotes_on_a_long_grid(desk):
    inputs = read(desk, eur("30Y", {"swaptions": normal(EUR, "swaption_atm_normal_bp")}, shift="5%"))
    calibration = fit.calibrate(inputs.market, inputs.spec)
    assert rms(errors(calibration, "fitted")) < 0.35e-4
    assert np.abs(misses_between(inputs.market, calibration.model, expiries=(0.5, 30), tenors=(1, 30))).max() < 0.03


def test_the_matrix_method_on_every_quote_keeps_unquoted_swaptions_in_reason(desk):
    """Undamped, its least squares give some of them fifty times their vol."""
    market = eur("20Y", {"swaptions": normal(EUR, "swaption_atm_normal_bp")}, shift="5%")
    inputs = read(desk, market | {"calibration": {"method": "coterminal_matrix", "instruments": "all"}})
    model = fit.calibrate(inputs.market, inputs.spec).model
    assert np.abs(misses_between(inputs.market, model, expiries=(0.5, 20), tenors=(1, 20))).max() < 0.2


def test_the_noisy_eur_matrix_and_how_it_follows_a_quote(desk):
    inputs = read(desk, eur("20Y", {"swaptions": normal(EUR, "swaption_atm_normal_bp")}, shift="5%"))
    market, calibration = inputs.market, fit.calibrate(inputs.market, inputs.spec)
    assert rms(errors(calibration, "fitted")) < 1.5e-4
    bump = 1e-4 * (np.array(market.quotes.swaptions.labels) == "swaption 5Yx5Y")
    down, middle, up = (
        fit.calibrate(market.with_vols_moved("swaptions", size * bump), inputs.spec).model.vols(market.grid)
        for size in (-1, 0, 1)
    )
    assert middle[is_random(market.grid)].min() > 0
    assert np.abs(up - 2 * middle + down).max() < 0.1 * np.abs(up - down).max()


@pytest.mark.parametrize(("make", "folder"), [(sofr, SOFR), (eur, EUR)])
def test_cap_matrices_by_strike_give_a_shift_and_every_caplet(desk, make, folder):
    calibration = calibrated(desk, make("10Y", {"caps": normal(folder, "cap_normal_bp")}))
    assert 0.01 < calibration.model.dynamics.shift[0] < 0.5 and not calibration.warnings
    assert np.abs(errors(calibration, "exact")).max() < 1e-10
    ten_years = [quote for quote in calibration.quotes if quote.label == f"cap 10Y {4 if make is sofr else 0.75}%"]
    assert abs(ten_years[0].error) < 0.15 * ten_years[0].market_vol


def test_the_sofr_smile_loads_alone_or_beside_its_matrix(desk):
    smile = "swaption_smile_normal_bp"
    alone = read(desk, sofr("5Y", {"swaptions": normal(SOFR, smile)})).market.quotes.swaptions
    assert len(alone.vols) == 98 * 17
    both = {"swaptions": normal(SOFR, "swaption_atm_normal_bp", smile=table(SOFR, smile))}
    calibration = calibrated(desk, sofr("5Y", both))
    assert rms(errors(calibration, "fitted")) < 0.5e-4 and len(errors(calibration, "smile"))


@pytest.mark.parametrize("curves", [("zero_libor3m", "zero_discounting"), ("discount_libor3m", "discount_discounting")])
def test_each_richer_law_fits_the_libor_cap_smile_better(desk, curves):
    def misses(**model):
        market = dated(
            "2016-03-03",
            "USD-LIBOR-3M",
            "10Y",
            curve=table(LIBOR, curves[0]),
            discount_curve=table(LIBOR, curves[1]),
            volatilities={"caps": table(LIBOR, "cap_black_pct", type="black", unit="percent")},
            model=MODEL | {"volatility": {"type": "constant"}} | model,
        )
        calibration = calibrated(desk, market)
        assert len(errors(calibration, "smile")) == 102
        return rms([quote.error for quote in calibration.quotes if quote.role == "smile" and quote.expiry > 4])

    lognormal, cev, mixture = misses(shift=0), *(misses(local_volatility={"type": form}) for form in ("cev", "mixture"))
    assert max(cev, mixture) < lognormal
