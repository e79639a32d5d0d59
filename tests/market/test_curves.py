import csv
from datetime import date, timedelta

import numpy as np
import pytest

from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.conventions import PRESETS
from lmmcli.market.dates.tenor import Tenor
from lmmcli.products.rates.indexes import market_swap
from tests.market.markets import dated, example, plain, read, refusal
from tests.support import SNAPSHOTS, needs_snapshots

PAR = {12: 0.03, 18: 0.032, 24: 0.035, 60: 0.04, 144: 0.043}


def swap_quotes(instrument="swap"):
    return {"quotes": [{"instrument": instrument, "tenor": f"{months}M", "rate": rate} for months, rate in PAR.items()]}


def par_rate(market, months):
    spot = market.clock.spot
    legs = market_swap(market.dates, spot, market.clock.add(spot, Tenor(months)))
    floating, annuity = BondSums.sums(np.zeros(2), legs).today(market.curves)
    return floating / annuity


def assert_reprices(market):
    assert [par_rate(market, months) for months in PAR] == pytest.approx(list(PAR.values()), abs=1e-10)


def test_forwards_give_the_note_reports_discount_factors(desk):
    market = read(desk, example("market")).market
    printed = [0.982467879, 0.967690877, 0.953036058, 0.938566993]  # its Table 2.2, at each year
    assert market.curves.index.discount(market.grid.times[4::4]) == pytest.approx(printed, abs=1e-9)


@pytest.mark.parametrize(
    ("compounding", "factor"),
    [("continuous", np.exp(-0.15)), ("simple", 1 / 1.15), ("annual", 1.05**-3), ("quarterly", 1.0125**-12)],
)
@pytest.mark.parametrize("zeros", [0.05, {1: 0.02, 3: 0.05, 5: 0.06}])
def test_zero_rates(desk, zeros, compounding, factor):
    market = read(desk, plain(curve={"zero_rates": zeros, "compounding": compounding})).market
    assert market.curves.index.discount(3.0) == pytest.approx(factor, rel=1e-14)


@pytest.mark.parametrize(("interpolation", "log"), [("log_linear", -0.11), ("linear_zero", -0.09)])
def test_interpolation(desk, interpolation, log):
    factors = {0: 1, 1: float(np.exp(-0.02)), 5: float(np.exp(-0.2))}
    market = read(desk, plain(curve={"discount_factors": factors, "interpolation": interpolation})).market
    assert market.curves.index.discount(3.0) == pytest.approx(np.exp(log), rel=1e-14)


def test_a_short_curve_runs_on_only_when_asked(desk):
    curve = {"zero_rates": {1: 0.02, 2: 0.03}}
    assert "extrapolate: true" in refusal(desk, plain(curve=curve)).message
    market = read(desk, plain(curve=curve | {"extrapolate": True})).market
    assert market.curves.index.discount(5.0) == pytest.approx(np.exp(-0.06 - 3 * 0.04))


@pytest.mark.parametrize("index", PRESETS)
def test_par_quotes_are_repriced_by_our_own_swaps_through_a_month_end(desk, index):
    for today in (date(2024, 2, 23) + timedelta(days) for days in (0, 1, 3, 4, 5, 6, 33, 35, 62, 95, 96, 187)):
        assert_reprices(read(desk, dated(today, index, curve=swap_quotes())).market)


@pytest.mark.parametrize("index", ["SOFR", "EURIBOR-6M"])
def test_quotes_beyond_the_grid_are_repriced_on_a_second_curve(desk, index):
    discount = {"zero_rates": {"1Y": 0.01, "4Y": 0.015, "7Y": 0.05, "15Y": 0.06}, "interpolation": "linear_zero"}
    assert_reprices(read(desk, dated(index=index, curve=swap_quotes(), discount_curve=discount)).market)


@pytest.mark.parametrize(
    "conventions",
    [
        {"fixed_leg": {"frequency": "6M", "day_count": "30/360"}},
        {"floating_leg": {"frequency": "3M"}},
        {"business_day": "following", "payment_lag": 5, "end_of_month": False},
    ],
)
def test_ois_quotes_follow_overridden_conventions(desk, conventions):
    assert_reprices(read(desk, dated("2024-05-28", conventions=conventions, curve=swap_quotes("ois"))).market)


@pytest.mark.parametrize("conventions", [{"payment_lag": 2}, {"floating_leg": {"day_count": "ACT/365F"}}])
def test_swap_quotes_follow_overridden_conventions(desk, conventions):
    assert_reprices(read(desk, dated(index="EURIBOR-3M", conventions=conventions, curve=swap_quotes())).market)


def test_deposits_fras_and_futures_set_their_own_forwards(desk):
    quotes = [
        {"instrument": "deposit", "tenor": "3M", "rate": 3},
        {"instrument": "fra", "start": "3M", "end": "6M", "rate": 3.2},
        {"instrument": "future", "start": "2024-09-18", "end": "2024-12-18", "price": 96.5, "convexity": 0.02},
    ]
    market = read(desk, dated(index="EURIBOR-3M", end="9M", curve={"unit": "percent", "quotes": quotes})).market
    spans = [("2024-03-21", "2024-06-21"), ("2024-06-21", "2024-09-23"), ("2024-09-18", "2024-12-18")]
    for span, rate in zip(spans, (0.03, 0.032, 0.0348), strict=True):
        days = np.array([(date.fromisoformat(each) - date(2024, 3, 19)).days for each in span])
        start, end = market.curves.index.discount(days / 365)
        assert (start / end - 1) * 360 / (days[1] - days[0]) == pytest.approx(rate, abs=1e-10)


@pytest.mark.parametrize(
    ("quote", "words"),
    [
        ({"instrument": "ois", "tenor": "1Y", "rate": 0.03}, "both end on"),
        ({"instrument": "future", "start": "2024-03-13", "end": "2024-06-12", "price": 95}, "fixing of 2024-03-13"),
        ({"instrument": "ois", "tenor": "3Y", "rate": 0.9}, "no curve reprices"),
        ({"instrument": "ois", "tenor": "3Y", "rate": 0.03, "convexity": "1bp"}, "only a future"),
        ({"instrument": "swap", "end": "2Y", "rate": 0.03}, "`tenor` alone"),
    ],
)
def test_bad_quotes_are_named(desk, quote, words):
    assert words in refusal(desk, dated(curve={"quotes": [*swap_quotes("ois")["quotes"], quote]})).message


def test_a_running_future_is_repriced_on_a_weekend_too(desk):
    future = {"instrument": "future", "start": "2024-03-20", "end": "2024-06-20", "price": 95}
    fixings = {f"2024-03-{day}": 0.06 for day in (20, 21, 22)}
    curve = {"quotes": [future, *swap_quotes()["quotes"]]}
    start, end = read(desk, dated("2024-03-23", curve=curve, fixings=fixings)).market.curves.index.discount(
        np.array([2, 89]) / 365
    )
    growth = (1 + 0.06 / 360) ** 2 * (1 + 0.18 / 360) * start / end
    assert (growth - 1) * 360 / 92 == pytest.approx(0.05, abs=1e-10)


def assert_factors(curve, path, today, tolerance):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    times = np.array([(date.fromisoformat(row["date"]) - today).days / 365 for row in rows])
    assert curve.discount(times) == pytest.approx([float(row["discount_factor"]) for row in rows], abs=tolerance)


@needs_snapshots
def test_the_sofr_quotes_give_the_snapshots_discount_factors(desk):
    folder = SNAPSHOTS / "usd-sofr-2024-03-19"
    files = {"curve": {"file": str(folder / "quotes_sofr.csv")}, "fixings": {"file": str(folder / "fixings_sofr.csv")}}
    market = read(desk, dated(conventions={"spot_lag": 0}, **files)).market
    for name in ("discount_sofr.csv", "discount_sofr_ore_monthly.csv"):
        assert_factors(market.curves.index, folder / name, date(2024, 3, 19), 1e-10)


@needs_snapshots
def test_the_eur_quotes_give_both_of_the_snapshots_curves(desk):
    folder = SNAPSHOTS / "eur-2016-02-05-dual"
    files = {
        "curve": {"file": str(folder / "quotes_euribor6m.csv")},
        "discount_curve": {"file": str(folder / "quotes_eonia.csv")},
    }
    curves = read(desk, dated("2016-02-05", "EURIBOR-6M", **files)).market.curves
    assert_factors(curves.discount, folder / "discount_eonia.csv", date(2016, 2, 5), 1e-10)
    assert_factors(curves.index, folder / "discount_euribor6m.csv", date(2016, 2, 5), 1e-10)
