"""Each coupon against its definition, and in every wrapper, age and market."""

from datetime import date

import numpy as np
import pytest

import lmmcli
from lmmcli.errors import InputError
from lmmcli.products.rates.coupons import Geared
from tests.products.markets import FEW, dated, discounts, history, plain, prices, refusal, sensitivities
from tests.support import flat_market

FORWARDS = np.array([0.03, 0.02, 0.025, 0.05, 0.06, 0.03, 0.04, 0.045])
COUPONS = {
    "fixed": {"rate": 0.04},
    "zero_coupon": {"rate": 0.04},
    "floating": {"gearing": 1.5, "spread": -0.01, "floor": 0.025, "cap": 0.07},
    "inverse_floater": {"rate": 0.1, "gearing": 2},
    "cms": {"swap_tenor": "2Y", "cap": 0.05},
    "cms_spread": {"long_tenor": "2Y", "short_tenor": "1Y", "gearing": 4, "spread": 0.02},
    "range_accrual": {"rate": 0.06, "low": 0.022, "high": 0.052, "observe_every": "1Y"},
    "snowball": {"initial": 0.04, "spread": 0.025, "cap": 0.043},
}


def rates(kind, curves):
    """Six annual coupons by their definitions. curves[path, t, r] is rate r as seen at year t."""
    years = np.arange(6)
    index = curves[:, years, years]
    first, second = 1 / (1 + index), 1 / (1 + index) / (1 + curves[:, years, years + 1])
    swap = (1 - second) / (first + second)
    snowball = [np.full(len(index), 0.04)]
    for k in range(1, 6):
        snowball.append(np.clip(snowball[-1] + 0.025 - index[:, k], 0, 0.043))
    return {
        "fixed": 0.04 + 0 * index,
        "zero_coupon": (1.04**6 - 1) * (years == 5) + 0 * index,
        "floating": np.clip(1.5 * index - 0.01, 0.025, 0.07),
        "inverse_floater": np.maximum(0.1 - 2 * index, 0),
        "cms": np.minimum(swap, 0.05),
        "cms_spread": np.maximum(4 * (swap - index) + 0.02, 0),
        "range_accrual": 0.06 * ((index >= 0.022) & (index <= 0.052)),
        "snowball": np.transpose(snowball),
    }[kind]


def with_target(coupons, target, guaranteed):
    totals = np.minimum(np.cumsum(coupons, axis=1), target)
    redeemed = totals >= target
    redeemed[:, -1] = True
    totals[:, -1] = target if guaranteed else totals[:, -1]
    return np.diff(totals + redeemed, axis=1, prepend=0)


def test_payoffs_recomputed_from_a_path_archive(desk):
    market = plain(FORWARDS, vol=0.3)
    market["model"] |= {"factors": 3, "correlation": {"type": "exponential", "beta": 0.2}}
    archive = desk.folder / "paths.npz"
    lmmcli.simulate(desk.write("market.yaml", market), output=archive, paths=512, threads=1)
    with np.load(archive) as paths:
        curves, deflators = paths["forwards"], 1 / paths["numeraire"][:, 1:7]
    index, last = curves[:, np.arange(6), np.arange(6)], np.arange(6) == 5
    cases = []
    for kind, terms in COUPONS.items():
        coupon, paid = {"type": kind, **terms}, rates(kind, curves)
        at_end = (1 + paid * (kind == "zero_coupon")) * last  # a note's principal is valued on today's curve
        cases += [({"type": "note", "coupon": coupon}, paid + last + at_end * (discounts(FORWARDS)[6] / deflators - 1))]
        cases += [({"type": "swap", "side": "receiver", "coupon": coupon}, paid - index)]
        for guaranteed in (False, True) * (kind != "zero_coupon"):
            target = {"type": "target_redemption_note", "coupon": coupon, "target": 0.15, "guaranteed": guaranteed}
            cases += [(target, with_target(paid, 0.15, guaranteed))]
    excess, spread = index - 0.035, (rates("cms_spread", curves) - 0.02) / 4
    cases += [
        ({"type": "digital_cap", "strike": 0.035, "payout": 0.01}, 0.01 * (excess > 0)),
        ({"type": "digital_floor", "strike": 0.035, "payout": 0.01}, 0.01 * (excess < 0)),
        ({"type": "cms_floor", "strike": 0.04, "swap_tenor": "2Y"}, np.maximum(0.04 - rates("cms", curves), 0)),
        (
            {"type": "cms_spread_option", "strike": 0.001, "long_tenor": "2Y", "short_tenor": "1Y"},
            np.maximum(spread - 0.001, 0),
        ),
        (
            {"type": "flexi_cap", "strike": 0.035, "max_exercises": 2},
            np.maximum(excess, 0) * (np.cumsum(excess > 0, axis=1) <= 2),
        ),
    ]
    rows = desk.price(
        market, *({"notional": 1, "start": 0, "end": 6, **deal} for deal, _ in cases), archive=archive, controls=False
    )
    assert prices(rows) == pytest.approx([(flows * deflators).sum(axis=1).mean() for _, flows in cases], abs=1e-9)


@pytest.mark.parametrize("overnight", [False, True])
@pytest.mark.parametrize("kind", [kind for kind in COUPONS if kind != "zero_coupon"])
def test_with_no_volatility_the_best_exercise_date_is_taken(desk, kind, overnight):
    bonds, paid = discounts(FORWARDS)[1:7], rates(kind, np.tile(FORWARDS, (1, 6, 1)))[0]
    terms = {"notional": 1, "start": 0, "end": 6, "coupon": {"type": kind, **COUPONS[kind]}}
    rows = desk.price(
        plain(FORWARDS, overnight=overnight),
        {**terms, "type": "callable_note", "call": {}},
        {**terms, "type": "puttable_note", "put": {}},
        {**terms, "type": "cancellable_swap", "side": "payer", "exercise": {}},
        **FEW,
    )
    notes = np.cumsum(paid * bonds) + bonds
    assert prices(rows) == pytest.approx([notes.min(), notes.max(), 1 - notes.min()], abs=1e-9)


def test_seasoned_coupons_start_from_their_fixings(desk):
    market = plain(FORWARDS, fixings={-2.5: 0.05, -1.5: 0.01, -0.5: 0.04})
    terms, bond = {"notional": 1, "start": -2.5, "end": 0.5}, 1.03**-0.5
    tarn = {**terms, "type": "target_redemption_note", "coupon": {"type": "floating"}}
    rows = desk.price(
        market,
        {**terms, "type": "note", "coupon": {"type": "snowball", "initial": 0.03, "spread": 0.025}},
        {**terms, "type": "note", "coupon": {"type": "zero_coupon", "rate": 0.04}},
        {**tarn, "target": 0.07},
        {**tarn, "target": 0.06},
        {**terms, "type": "ratchet_cap", "spread": 0.002},
        {**terms, "type": "sticky_cap", "spread": 0.002, "strike": 0.005},
        {**terms, "type": "flexi_cap", "strike": 0.02, "max_exercises": 1},
        {**terms, "type": "flexi_cap", "strike": 0.02, "max_exercises": 2},
        {**terms, "type": "ratchet_floater", "max_step": 0.001},
        **FEW,
    )
    assert prices(rows) == pytest.approx(bond * np.array([1.03, 1.04**3, 1.01, 0, 0.028, 0.031, 0, 0.02, -0.01]))
    assert [row["accrued_interest"] for row in rows[:4]] == pytest.approx([0.015, 0, 0.01, 0])


def test_a_range_accrual_has_earned_only_its_days_in_the_range(desk):
    coupon = {"type": "range_accrual", "rate": 0.08, "low": 0.01, "high": 0.05, "observe_every": "3M"}
    market = plain(0.03, end=3, fixings={-0.5: 0.05, -0.25: 0.06})
    (row,) = desk.price(market, {"type": "note", "notional": 1, "start": -0.5, "end": 0.5, "coupon": coupon}, **FEW)
    assert (row["price"], row["accrued_interest"]) == pytest.approx((1.06 / 1.03**0.5, 0.02))


def test_greeks_do_not_smooth_what_has_already_happened(desk):
    """The note met its target exactly and the one caplet was used, by a basis point: neither has any risk left."""
    market = plain(0.04, vol=0.2, end=3, fixings={-1: 0.05})
    terms = {"notional": 1e4, "start": -1, "end": 3}
    rows = desk.price(
        market,
        {**terms, "type": "target_redemption_note", "coupon": {"type": "floating"}, "target": 0.05},
        {**terms, "type": "flexi_cap", "strike": 0.0499, "max_exercises": 1},
        greeks=True,
        paths=256,
    )
    assert [{row["price"], *sensitivities(row)} for row in rows] == [{0}, {0}]


TODAY = date(2025, 6, 16)
AGES = {"new": date(2025, 6, 18), "seasoned": date(2024, 11, 6), "last period": date(2023, 9, 27)}


def wrapped(coupon, start):
    terms = {"notional": 100, "start": start, "tenor": "2Y", "frequency": "6M", "coupon": coupon}
    calls = {"every": "6M" if coupon["type"] in ("snowball", "power_reverse_dual") else "3M"}
    return [
        {**terms, "type": "note"},
        {**terms, "type": "callable_note", "call": calls},
        {**terms, "type": "puttable_note", "put": {**calls, "notice": 5}},
        {**terms, "type": "cancellable_swap", "side": "payer", "exercise": {}, "floating_leg": {"frequency": "6M"}},
    ]


def small_market(index, days):
    curves = {"curve": {"zero_rates": 0.035}, "discount_curve": {"zero_rates": 0.034}}
    return dated(index, TODAY, vol=0.2, days=days, grid={"tenor": "1Y", "end": "4Y"}, **curves)


@pytest.mark.parametrize("index", ["EURIBOR-6M", "SOFR"])
@pytest.mark.parametrize("kind", [*COUPONS, "power_reverse_dual"])
def test_every_coupon_has_bounds_and_greeks_in_every_wrapper_at_every_age(desk, kind, index):
    market = small_market(index, days=650 if kind == "snowball" else 120)
    coupon = {"type": kind, **COUPONS.get(kind, {"foreign_rate": 0.1, "domestic_rate": 0.06, "initial_fx": 1.1})}
    if kind == "range_accrual":
        coupon["observe_every"] = "1M"
    if kind in ("cms", "cms_spread"):
        coupon["fixings"] = history(index, TODAY, 100)
    if kind == "power_reverse_dual":
        side = str(desk.write("side.yaml", market))
        correlations = {"domestic_foreign": 0.3, "fx_domestic": 0.2, "fx_foreign": -0.2}
        market = {
            "domestic": side,
            "foreign": side,
            "fx": {"spot": 1.1, "volatility": 0.1, "correlations": correlations},
        }
    deals = [deal for start in AGES.values() for deal in wrapped(coupon, start)]
    options = {"paths": 128, "training_paths": 128, "outer_paths": 16, "inner_paths": 16}
    rows = desk.price(market, *deals, bounds=True, greeks=True, **options)
    for row in rows:
        assert np.isfinite(sensitivities(row)).all()
        assert ("bounds" in row) == ("exercise" in row)
    for note, called, put in zip(rows[::4], rows[1::4], rows[2::4], strict=True):
        assert called["price"] <= note["price"] + 4 * np.hypot(called["std_error"], note["std_error"]) + 1e-9
        assert put["price"] >= note["price"] - 4 * np.hypot(put["std_error"], note["std_error"]) - 1e-9


@pytest.mark.parametrize(
    ("coupon", "words"),
    [
        ({"type": "floating", "floor": 0.05, "cap": 0.04}, "coupon.cap: the cap is below the floor"),
        ({"type": "range_accrual", "rate": 0.05}, "coupon: give `low`, `high` or both"),
        ({"type": "range_accrual", "rate": 0.05, "low": 0.04, "high": 0.03}, "coupon.high: this is below `low`"),
        ({"type": "cms", "swap_tenor": "10Y"}, "extend grid.end"),
        ({"type": "power_reverse_dual", "foreign_rate": 0.1, "domestic_rate": 0, "initial_fx": 1}, "two currencies"),
    ],
)
def test_a_bad_coupon_is_refused(desk, coupon, words):
    assert words in refusal(
        desk, flat_market(), {"type": "note", "notional": 1, "start": 0, "end": 2, "coupon": coupon}
    )


def test_a_coupon_that_remembers_is_refused_without_its_paid_periods(desk, monkeypatch):
    monkeypatch.setattr(Geared, "remembers", True)
    market = desk.write("market.yaml", flat_market(3, "1Y") | {"fixings": {0: 0.04}})
    note = {"type": "note", "notional": 1, "start": -1, "end": 3, "coupon": {"type": "floating"}}
    with pytest.raises(InputError, match="lacks its paid periods"):
        lmmcli.price(desk.write("deals.yaml", {"deals": [note]}), market=market)
