"""Every option inside a deal is held to the market's quotes at its strike, and a model that fits them is silent."""

import re
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from lmmcli.products.rates import coupons
from lmmcli.products.rates.held_options import FixingSums, gearings_of_sums
from tests.products.markets import plain

QUICK = {"paths": 2048, "training_paths": 1024}
OFFSETS = [-200, -100, 0, 100, 200]
SMILE = [116, 104, 100, 107, 122]
TERMS = {"notional": 1e4, "start": 0, "end": 6}
NOTE = TERMS | {"type": "note"}
CALLABLE = TERMS | {"type": "callable_note", "call": {"first": 2}}
STRIP = TERMS | {"start": 1}


def caps(smile=SMILE):
    strikes = [0.04 + offset / 1e4 for offset in OFFSETS]
    return {
        "caps": {"type": "normal", "unit": "bp", "strikes": strikes, "vols": {end: list(smile) for end in (2, 5, 9)}}
    }


def swaptions(smile=SMILE):
    expiries, tenors = ("1Y", "2Y", "4Y", "6Y"), ["1Y", "3Y"]
    block = {"type": "normal", "unit": "bp", "tenors": tenors, "vols": {expiry: [100, 100] for expiry in expiries}}
    if smile:
        vols = {expiry: {tenor: list(smile) for tenor in tenors} for expiry in expiries}
        block["smile"] = {"offsets": [f"{offset}bp" for offset in OFFSETS], "vols": vols}
    return {"swaptions": block}


def market(quotes, **model):
    correlation = {"type": "exponential", "beta": 0.05}
    return plain(0.04, end=9, volatilities=quotes) | {"model": {"factors": 3, "correlation": correlation, **model}}


def paying(kind, deal=NOTE, **terms):
    return deal | {"coupon": {"type": kind, **terms}}


def vol_warnings(row):
    return [warning for warning in row["warnings"] if "the market's vols" in warning]


def compared(row):
    """The model's price and the market's, from the warning."""
    (warning,) = vol_warnings(row)
    return [float(re.search(rf"{word} ([\d,.]+\d)", warning)[1].replace(",", "")) for word in ("at", "give")]


HOLDING_OPTIONS = {
    "capped floater": paying("floating", cap=0.06),
    "floor in arrears": paying("floating", floor=0.02, in_arrears=True),
    "short swap": paying("floating", TERMS | {"type": "swap", "side": "payer", "position": "short"}, cap=0.06),
    "inverse floater": paying("inverse_floater", rate=0.12, gearing=2),
    "seasoned": paying("floating", NOTE | {"start": -1.5, "end": 6.5, "fixings": {-0.5: 0.07}}, cap=0.06),
    "callable": paying("floating", CALLABLE, cap=0.06),
    "call of a structured coupon": paying("inverse_floater", CALLABLE, rate=0.05, floor=None),
    "range accrual": paying("range_accrual", rate=0.05, low=0.025, high=0.055, observe_every="3M"),
    "digital": STRIP | {"type": "digital_cap", "strike": 0.052, "payout": 0.01},
    "cap": STRIP | {"type": "cap", "strike": 0.06},
    "swaption": STRIP | {"type": "swaption", "side": "payer", "strike": 0.06, "start": 3},
    "cms cap": STRIP | {"type": "cms_cap", "swap_tenor": "3Y", "strike": 0.06},
    "floored cms": paying("cms", swap_tenor="3Y", floor=0.02),
    "cms convexity": paying("cms", swap_tenor="3Y", gearing=3),
    "snowball": paying("snowball", initial=0.04, spread=0.04),
    "knock-out formula": paying("formula", rate="if(index > 5.2%, 0, index)"),
    "cms range formula": paying("formula", rate="5% * share(2.5% < cms(3Y) < 5.5%)", observe_every="3M"),
    "snowbear formula": paying("formula", rate="max(previous + index - 4%, 0)", initial=0.04),
    "autocall": paying("fixed", rate=0.01) | {"ends_when": "index > 5.2%"},
    "target formula": paying("formula", rate="min(max(6% - index, 0), (15% - paid) / accrual)")
    | {"ends_when": "paid + rate * accrual >= 15%"},
    "flexi cap": STRIP | {"type": "flexi_cap", "strike": 0.06, "max_exercises": 2},
    "ratchet cap": STRIP | {"type": "ratchet_cap", "spread": 0.015},
    "sticky cap": STRIP | {"type": "sticky_cap", "spread": 0.015},
    "ratchet floater": STRIP | {"type": "ratchet_floater", "max_step": 0.015},
    "target": paying("inverse_floater", TERMS | {"type": "target_redemption_note", "target": 0.15}, rate=0.06),
}


@pytest.mark.parametrize("quotes", [caps(), swaptions(), caps() | swaptions(None)], ids=["caps", "cube", "both"])
def test_a_smile_that_the_model_lacks_is_named_on_every_deal_that_it_touches(desk, quotes):
    rows = desk.price(market(quotes), *HOLDING_OPTIONS.values(), paths=16_384, training_paths=1024)
    said = {name: " ".join(vol_warnings(row)) for name, row in zip(HOLDING_OPTIONS, rows, strict=True)}
    assert [name for name, text in said.items() if "stochastic_volatility" not in text] == []


@pytest.mark.parametrize(
    "quotes", [caps([100] * 5), swaptions([100] * 5), swaptions(None)], ids=["caps", "cube", "matrix"]
)
def test_a_model_that_fits_a_flat_smile_is_silent(desk, quotes):
    rows = desk.price(market(quotes), *HOLDING_OPTIONS.values(), **QUICK)
    assert [vol_warnings(row) for row in rows] == [[]] * len(rows)


def test_the_remedy_that_is_named_silences_it(desk):
    rows = desk.price(market(swaptions(), stochastic_volatility={}), *HOLDING_OPTIONS.values(), **QUICK)
    assert [vol_warnings(row) for row in rows] == [[]] * len(rows)


def test_the_cap_in_a_note_is_valued_as_the_cap_alone(desk):
    (row,) = desk.price(market(caps(), shift="75%"), paying("floating", cap=0.06), **QUICK)

    def cap(vol):
        return sum(
            ql.bachelierBlackFormula(1, 0.06, 0.04, vol * np.sqrt(k), 1e4 / 1.04 ** (k + 1)) for k in range(1, 6)
        )

    in_model, in_market = compared(row)
    assert in_market == pytest.approx(cap(0.0122), rel=0.02)  # the table is linear between its strikes
    assert in_model == pytest.approx(1e4 - row["price"], rel=0.02)


def test_options_that_do_not_matter_to_the_deal_are_silent(desk):
    target = TERMS | {"type": "target_redemption_note", "target": 0.015}
    deals = [
        paying("floating"),
        paying("floating", cap="15%", floor="-6%"),
        paying("floating", floor=0.06, cap=0.0601),
        paying("floating", CALLABLE | {"call": {"dates": [1]}}, spread=0.03, cap=0.09),  # which is always called
        paying("inverse_floater", target, rate=0.06),  # whose first coupon meets the target
        paying("cms", swap_tenor="1Y"),
        paying("snowball", NOTE | {"end": 1}, initial=0.04, spread=0.04),
        paying("floating", gearing=0, spread=0.04, floor=0.02),
    ]
    rows = desk.price(market(caps() | swaptions()), *deals, **QUICK)
    assert [row["warnings"] for row in rows] == [[]] * len(deals)


def test_a_spread_option_is_held_to_the_quote_of_its_pair(desk):
    quotes = swaptions(None) | {
        "cms_spreads": {"type": "normal", "unit": "bp", "pairs": ["3Y-1Y"], "vols": {"2Y": [35]}}
    }
    option = STRIP | {
        "type": "cms_spread_option",
        "long_tenor": "3Y",
        "short_tenor": "1Y",
        "strike": 0,
        "start": 2,
        "end": 3,
    }
    quoted, unquoted = desk.price(market(quotes, factors="full"), option, option | {"long_tenor": "5Y"}, **QUICK)
    assert compared(quoted)[1] == pytest.approx(35 * np.sqrt(2 / (2 * np.pi)) / 1.04**3, rel=1e-4)
    assert "correlation" in vol_warnings(quoted)[0]
    assert unquoted["warnings"] == []
    fitted = market(quotes, factors="full", correlation={"type": "exponential"})
    assert desk.price(fitted, option, **QUICK)[0]["warnings"] == []


@pytest.mark.parametrize("wing", [0.1, 0.125])
def test_fx_options_and_coupons_and_options_on_the_foreign_rate(desk, wing):
    has_smile = wing != 0.1
    foreign = market(caps() if has_smile else caps([100] * 5), factors=1, correlation=None)
    fx = {
        "spot": 1.0,
        "quotes": {1: 0.1, 6: 0.1},
        "smile": {time: {0.8: wing, 1.25: wing} for time in (1, 6)},
        "correlations": {"domestic_foreign": 0, "fx_domestic": 0, "fx_foreign": 0},
    }
    option = {"type": "fx_option", "option": "put", "notional": 1e4, "expiry": 1}
    deals = [
        option | {"strike": 0.87},
        paying("power_reverse_dual", foreign_rate=0.1, domestic_rate=0.125, initial_fx=1),
        STRIP | {"type": "quanto_cap", "strike": 0.06},
        option | {"strike": "atm"},
    ]
    rows = desk.price({"domestic": plain(0.04, vol=0.01, end=9), "foreign": foreign, "fx": fx}, *deals, **QUICK)
    remedies = ["`fx.quotes`", "`fx.quotes`", "in the foreign market", None] if has_smile else [None] * 4
    for row, remedy in zip(rows, remedies, strict=True):
        assert [remedy in warning for warning in vol_warnings(row)] == [True] * bool(remedy)


class Levels:
    """An index that is on given levels, [row, path]."""

    def __init__(self, levels):
        self.levels = levels
        self.times = np.arange(len(levels), dtype=float)

    def values(self, view):
        return self.levels


@pytest.mark.parametrize("gearing", [1.5, -2.0])
@pytest.mark.parametrize("forward", [-0.05, 0.0, 0.02, 0.04, 0.1])
def test_a_coupons_options_add_up_to_it(gearing, forward):
    def column(value):
        return np.array([[value]])

    coupon = coupons.Geared(Levels(column(forward)), gearing, column(0.04), floor=column(0.0), cap=column(0.07))
    levels = np.linspace(-0.2, 0.2, 81)
    rebuilt = coupon.values(None)[0]
    for held in coupon.options(None):
        excess = levels - held.strikes
        side = 1 if held.strikes >= forward else -1
        rebuilt = rebuilt + held.amounts * (excess if held.shape == "slope" else np.maximum(side * excess, 0))
    assert rebuilt == pytest.approx(replace(coupon, index=Levels(levels[None])).values(None)[0])


def test_a_sum_of_fixings_has_the_variance_of_a_random_walks():
    index = Levels(np.zeros((5, 1)))
    covariance = np.minimum.outer(index.times, index.times)
    sizes = np.array([1.0, 2.0, 1.5, 0.5, 1.0])
    marks = np.array([True, True, False, True, False])
    running = -sizes * np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 1, 1]])
    restarting = np.column_stack([-sizes, ~marks, np.zeros(5)])
    differences = np.eye(5)
    for row, earlier in ((1, 0), (2, 1), (3, 1), (4, 3)):
        differences[row, earlier] = -sizes[earlier] / sizes[row]
    for sums, weights, sign in (
        (FixingSums.running(index, np.zeros(5), -sizes), -sizes * np.tri(5), -1),
        (FixingSums(index, np.zeros(5), gearings_of_sums(index.times, restarting, restarting, sizes)), running, -1),
        (FixingSums.differences(index, np.zeros(5), marks, sizes), differences, 1),
    ):
        deviations = np.sqrt(np.diag(weights @ covariance @ weights.T))
        assert sums.gearings * np.sqrt(index.times) == pytest.approx(sign * deviations)


def test_the_error_of_replication_in_lognormal_tails_is_not_blamed_on_the_fit(desk):
    vols = {f"{expiry}Y": [0.3] * 3 for expiry in (1, 5, 10, 15)}
    quotes = {"swaptions": {"type": "black", "tenors": ["1Y", "5Y", "15Y"], "vols": vols}}
    cap = {"type": "cms_cap", "notional": 1e4, "swap_tenor": "15Y", "strike": 0.06, "start": 14, "end": 16}
    (row,) = desk.price(plain(0.04, vol=0.3, end=30, volatilities=quotes), cap, paths=16_384)
    assert abs(row["price"] / row["black_price"] - 1) > 0.05
    assert vol_warnings(row) == []
