"""Two currencies. The reference vols are an independent simulation of Jäckel's settings, made for this project."""

import numpy as np
import pytest

from lmmcli.files.books import Book
from lmmcli.market.curves.bonds import BondSums
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.training import train_rules
from lmmcli.pricing.valuation import value, value_each
from lmmcli.products.fx.exchange import Converted
from lmmcli.products.payoff import Observation
from lmmcli.products.product import CashFlows
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.trades.terms import Markets
from tests.support import flat_market, within


def currency(end, rate, vol, decay, shift=0.0, tenor="3M"):
    correlation = {"correlation": {"type": "exponential", "beta": decay}, "factors": "full"} if decay else {}
    return flat_market(end, tenor, rate, vol, shift=shift, **correlation)


def market(domestic, foreign, vol, shift, rho):
    correlations = dict(zip(("fx_domestic", "fx_foreign", "domestic_foreign"), rho, strict=True))
    return {
        "domestic": domestic,
        "foreign": foreign,
        "fx": {"spot": 1.0, "volatility": vol, "shift": shift, "correlations": correlations},
    }


PLAIN = (currency(3, 0.05, 0.4, 0.2), currency(3, 0.02, 0.5, 0.2))
SETTINGS = {
    "XIV.1": (
        market(currency(5, 0.05, 0.4, 0), currency(5, 0.05, 0.4, 0), 0.1, 0.0, (0.3, -0.3, 0.3)),
        5,
        [(0.62, 0.148734, 7.8e-5), (1.0, 0.141803, 1.5e-5), (1.6, 0.148432, 8.4e-5)],
    ),
    "XIV.3a": (
        market(*PLAIN, 0.00362641739424, 26.5754247591, (0, 0, 0)),
        3,
        [(0.84, 0.113584, 2.5e-5), (1.09332087828, 0.102204, 8.2e-6), (1.42, 0.0938251, 4.1e-5)],
    ),
    "XIV.3d": (
        market(*PLAIN, 0.240942083965, -0.584962500721, (0, 0, 0)),
        3,
        [(0.82, 0.090617, 3.2e-5), (1.09332087828, 0.111337, 1.2e-5), (1.46, 0.127319, 3.2e-5)],
    ),
    "skewed and correlated": (
        market(currency(5, 0.05, 0.2, 0.2, 0.05), currency(5, 0.02, 0.25, 0.2, 0.02), 0.05, 1.0, (0.3, -0.3, 0.3)),
        5,
        [(0.77, 0.129932, 2.9e-5), (1.16032434031, 0.122364, 6.6e-6), (1.75, 0.119114, 4.1e-5)],
    ),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_simulated_vols_match_the_reference(desk, name):
    given, expiry, cases = SETTINGS[name]
    quotes = {"quotes": {expiry: 0.1}, "smile": {expiry: {strike: vol for strike, vol, _ in cases}}}
    fit = desk.calibrate(given | {"fx": given["fx"] | quotes}, verify=True, paths=65536, threads=1)["fit"]
    for row, (_, vol, error) in zip(fit[1:], cases, strict=True):
        within({"price": row["simulated_vol"], "std_error": row["simulated_std_error"]}, vol, error)


UNEVEN = market(
    currency(6, 0.03, 0.2, 0.1, 0.02, "1Y") | {"discount_curve": {"zero_rates": 0.025}},
    currency(6, 0.05, 0.3, 0.1, 0.0, "6M") | {"conventions": {"rate": "overnight"}},
    0.08,
    0.5,
    (0.4, -0.5, -0.2),
)


def prices(products, source):
    deals = [SimulatedProduct(product, source, ValuationSettings()) for product in products]
    return value(
        deals,
        train_rules(deals, source, ValuationSettings(), Runner()),
        source,
        ValuationSettings(detail=True),
        Runner(),
    )


def test_converted_foreign_bonds_are_martingales(desk):
    calibrated = desk.calibrated(UNEVEN)
    times, maturities = np.array([0.3, 2.0, 2.7, 6.0, 6.01]), np.array([4.2, 6.0, 2.7, 6.0, 6.02])
    converted = Converted.of(Observation(BondSums.single(times, maturities, foreign=True)))
    simulator = calibrated.simulator(SimulationSettings(paths=16384))
    simulated = value_each(CashFlows([""] * 5, converted, maturities), simulator, Runner())
    assert np.all(np.abs(simulated.value - 1.025 ** (-2 * maturities)) < 4 * simulated.error)


def test_a_domestic_deal_has_its_single_currency_price(desk):
    calibrated = desk.calibrated(UNEVEN)
    terms = {"type": "bermudan_swaption", "side": "payer", "notional": 1e4, "strike": 0.03, "start": 1.5, "end": 5.5}
    book = Book.read([desk.write("deals.yaml", {"deals": [terms | {"exercise": {"every": "1Y"}}]})], {})
    product, settings = book.entries[0].deal.resolve(Markets(calibrated.market)), SimulationSettings(paths=16384)
    (joint,), (alone,) = (prices([product], model.simulator(settings)) for model in (calibrated, calibrated.domestic))
    within({"price": joint.price.value, "std_error": joint.price.error}, alone.price.value, alone.price.error)
