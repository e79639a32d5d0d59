"""What any profile must satisfy, on dates off the grid."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from tests.counterparty.books import (
    ANNUAL,
    BERMUDAN,
    RATE,
    SWAP,
    VOL,
    black,
    column,
    discount,
    exposure,
    in_set,
    near,
    net_near,
)
from tests.support import ROOT, flat_market

CAP = {"type": "cap", "notional": 10_000, "strike": "4.5%", "start": 1, "end": 5}
NOTE = {"notional": 10_000, "start": 0, "end": 5}
SNOWBALL = {"type": "snowball", "initial": "5%", "spread": "4%"}
OVERNIGHT = ANNUAL | {"conventions": {"rate": "overnight"}}


@pytest.mark.parametrize("market", [ANNUAL, OVERNIGHT], ids=["term", "overnight"])
@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_a_swap_nets_to_the_value_of_its_later_flows(desk, market, measure):
    sets = exposure(desk, {"swap": SWAP | {"strike": "3%"}}, market, {"measure": measure})
    assert sets["swap"]["pfe_measure"] == measure
    for row in sets["swap"]["profile"]:
        net_near(row, sum(10_000 * (RATE - 0.03) * discount(pay) for pay in range(2, 6) if pay > row["time"]))


def test_a_cap_is_worth_its_later_caplets(desk):
    for row in exposure(desk, {"cap": CAP})["cap"]["profile"]:
        unpaid = [pay for pay in range(2, 6) if pay > row["time"]]
        near(row, "epe", sum(10_000 * discount(pay) * black(RATE, 0.045, VOL * (pay - 1) ** 0.5) for pay in unpaid))
        assert row["ene"] == 0


def test_hundreds_of_dates_add_no_noise_to_a_cap(desk):
    """Each date's control has an error of its own, and those must not compound."""
    runs = [
        exposure(desk, {"cap": CAP}, options={"paths": 16, "seed": seed}, dates={"every": "2D"})["cap"]
        for seed in range(1, 5)
    ]
    error = math.hypot(*(run["value_std_error"] for run in runs)) / len(runs)
    price = sum(10_000 * discount(pay) * black(RATE, 0.045, VOL * (pay - 1) ** 0.5) for pay in range(2, 6))
    near({"value": np.mean([run["value"] for run in runs]), "value_std_error": error}, "value", price)
    assert len(runs[0]["profile"]) > 600 and error < 0.002 * price


def test_on_a_swaps_payment_dates_the_exposures_are_its_swaptions(desk):
    swap = SWAP | {"start": 0.4, "end": 4.4}
    profile = exposure(desk, {"swap": swap}, dates=[1.4, 2.4, 3.4])["swap"]["profile"]
    for row in profile[1:]:
        options = [swap | {"type": "swaption", "start": row["time"], "side": side} for side in ("payer", "receiver")]
        for key, option in zip(("epe", "ene"), desk.price(ANNUAL, *options, paths=8192), strict=True):
            near(row, key, option["price"], option["std_error"])


def test_a_fixed_coupon_has_the_lognormal_quantile(desk):
    """The rate set at 1 has no drift in the spot measure but its own, of vol^2 F / (1 + F) a year."""
    for quantile in (0.9, 0.99):
        (_, row) = exposure(desk, {"a": SWAP | {"end": 2}}, dates=[1.999999], quantile=quantile)["a"]["profile"]
        drift = VOL**2 * RATE / (1 + RATE) - VOL**2 / 2
        rate = RATE * math.exp(drift + VOL * NormalDist().inv_cdf(quantile))
        near(row, "pfe", 10_000 * (rate - 0.04), reference_error=0.2)  # that of the frozen drift


def test_a_held_option_is_worth_its_price_until_it_can_be_exercised(desk):
    european = SWAP | {"type": "swaption", "start": 3}
    options = {"european": european, "cash": european | {"settlement": "cash"}, "bermudan": BERMUDAN | {"start": 3}}
    sets = exposure(desk, options)
    for name, price in zip(options, desk.price(ANNUAL, *options.values(), paths=8192), strict=True):
        for row in sets[name]["profile"][:5]:
            near(row, "epe", price["price"], price["std_error"])
            assert row["ene"] == 0


@pytest.mark.parametrize("option", [SWAP | {"type": "swaption"}, BERMUDAN], ids=["european", "bermudan"])
def test_a_physical_exercise_leaves_the_swap_and_a_cash_one_nothing(desk, option):
    settlements = ("physical", "cash", "collateralized_cash")
    sets = exposure(desk, {name: option | {"settlement": name} for name in settlements})
    assert sets["physical"]["profile"][-1]["ene"] > 1
    for name in settlements[1:]:
        assert column(sets[name], "ene") == [0] * 7
        assert sets[name]["profile"][-1]["epe"] == 0


def test_an_option_that_is_sure_to_be_exercised_nets_with_its_swap(desk):
    swap = SWAP | {"strike": "0.1%"}
    deals = in_set("a", option=swap | {"type": "bermudan_swaption", "exercise": {}}, swap=swap | {"side": "receiver"})
    for row in exposure(desk, deals)["a"]["profile"][3:]:
        assert max(row["epe"], row["ene"], row["pfe"]) < 1e-8


@pytest.mark.parametrize(
    "coupon", [{"type": "fixed", "rate": "30%"}, {"type": "floating", "spread": "26%", "cap": "90%"}]
)
def test_a_called_note_is_what_is_still_to_be_paid_and_then_nothing(desk, coupon):
    note = NOTE | {"type": "callable_note", "coupon": coupon, "call": {"dates": [2], "notice": "9M"}}
    profile = exposure(desk, {"note": note})["note"]["profile"]
    near(profile[3], "epe", 13_000 * discount(2))
    assert max(row["epe"] + row["ene"] for row in profile[4:]) < 1e-8


def test_a_coupon_that_runs_on_after_a_call_is_still_owed(desk):
    coupon = {"type": "floating", "spread": "26%", "cap": "90%"}
    note = NOTE | {"type": "callable_note", "coupon": coupon, "call": {"dates": [2], "notice": "9M"}}
    near(exposure(desk, {"note": note}, OVERNIGHT)["note"]["profile"][3], "epe", 13_000 * discount(2))


def test_a_premium_counts_until_it_is_paid(desk):
    profile = exposure(desk, {"a": SWAP | {"premium": {"amount": 500, "date": 0.5}}})["a"]["profile"]
    net_near(profile[1], -500 * discount(0.5))
    net_near(profile[2], 0.0)


def test_a_deal_and_its_opposite_net_to_zero_on_every_path(desk):
    deals = {
        "swap": SWAP | {"start": 0.45, "end": 4.45},
        "bermudan": BERMUDAN | {"start": 0.45, "end": 4.45},
        "snowball": NOTE | {"type": "callable_note", "coupon": SNOWBALL, "call": {"every": "1Y"}},
        "flexi": CAP | {"type": "flexi_cap", "max_exercises": 2},
    }
    opposites = {f"short {name}": deal | {"position": "short"} for name, deal in deals.items()}
    netted = exposure(desk, in_set("a", **deals, **opposites))["a"]
    assert max(column(netted, "epe") + column(netted, "ene") + column(netted, "pfe")) < 1e-9
    assert min(deal["peak_pfe"] + deal["profile"][1]["ene"] for deal in netted["deals"]) > 10


def test_deals_with_other_dates_share_their_fixings(desk):
    """A caplet less a floorlet is the swap once it has fixed, though one of them has an earlier date in that step."""
    caplet = CAP | {"start": 0.7, "end": 1.7}
    deals = in_set(
        "a",
        cap=caplet,
        floor=caplet | {"type": "floor", "position": "short"},
        swap=SWAP | {"side": "receiver", "strike": "4.5%", "start": 0.7, "end": 1.7},
        early=CAP | {"start": 0.2, "end": 0.5},
    )
    (_, row) = exposure(desk, deals, dates=[1.2])["a"]["profile"]
    assert max(row["epe"], row["ene"]) < 1e-9


def test_a_stochastic_variance_keeps_a_held_options_value(desk):
    market = flat_market(end=5, tenor="1Y", stochastic_volatility={"mean_reversion": 0.5, "vol_of_variance": 1.2})
    option = BERMUDAN | {"start": 3}
    (price,) = desk.price(market, option, paths=8192, training_paths=4096)
    for row in exposure(desk, {"a": option}, market)["a"]["profile"][:5]:
        near(row, "epe", price["price"], price["std_error"])


def test_two_currencies_net(desk):
    market = ROOT / "market_data" / "fx.yaml"
    terms = {"notional": 100, "strike": 130, "expiry": 3}
    call = terms | {"type": "fx_option", "option": "call"}
    forward = terms | {"type": "fx_forward", "side": "buy"}
    parity = in_set("parity", c=call, p=call | {"option": "put", "position": "short"}, f=forward | {"side": "sell"})
    mixed = in_set("mixed", call=call, swap=SWAP | {"strike": "1%", "start": 3})
    sets = exposure(desk, parity | mixed | {"forward": forward}, market, dates=[0.6, 2.7, 3.2])
    call_price, swap_price, forward_price = desk.price(market, call, mixed["swap"], forward, paths=8192)
    for row in sets["mixed"]["profile"][:3]:
        net_near(row, call_price["price"] + swap_price["black_price"], call_price["std_error"])
    for alone, netted in zip(sets["forward"]["profile"][1:3], sets["parity"]["profile"][1:3], strict=True):
        net_near(alone, forward_price["black_price"])
        assert netted["epe"] + netted["ene"] < 0.05 * (alone["epe"] + alone["ene"])  # what the regressions miss


def test_the_effective_figures(desk):
    netted = exposure(desk, {"a": SWAP | {"start": 0, "end": 2}}, dates=[0.3, 0.6, 1.0, 1.4, 2.7])["a"]
    ee = [row["epe"] / discount(row["time"]) for row in netted["profile"]]
    assert column(netted, "ee") == pytest.approx(ee)
    effective = np.maximum.accumulate(ee)
    assert column(netted, "effective_ee") == pytest.approx(effective) and ee[-1] == 0
    assert netted["eepe"] == pytest.approx(effective[1:4] @ [0.3, 0.3, 0.4])
    short = exposure(desk, {"a": CAP | {"start": 0.25, "end": 0.5}}, dates=[0.3, 0.6])["a"]
    assert short["eepe"] == pytest.approx(np.dot(column(short, "effective_ee")[1:], [0.6, 0.4]))


def test_standard_errors_count_the_fits_noise(desk):
    """With few training paths and many others, nearly all of the error is the fit's."""
    settings = {"training_paths": 2048, "paths": 8192, "generator": "pseudo"}
    rows = [
        exposure(desk, {"a": CAP | {"start": 4}}, options=settings | {"seed": seed}, dates=[0.6])["a"]["profile"][1]
        for seed in range(12)
    ]
    price = 10_000 * discount(5) * black(RATE, 0.045, 2 * VOL)
    assert 0.5 < np.sqrt(np.mean([((row["epe"] - price) / row["epe_std_error"]) ** 2 for row in rows])) < 1.7


def test_rates_that_explode_on_a_few_paths_spoil_no_fit(desk):
    vol = 0.4
    cap = CAP | {"strike": "4%", "end": 30}
    netted = exposure(desk, {"cap": cap}, flat_market(end=30, tenor="1Y", rate=RATE, vol=vol), dates=[0.6, 25.4])["cap"]
    assert "rates reached a limit" in netted["warnings"][0]
    for row in netted["profile"]:
        unpaid = [pay for pay in range(2, 31) if pay > row["time"]]
        near(row, "epe", sum(10_000 * discount(pay) * black(RATE, RATE, vol * (pay - 1) ** 0.5) for pay in unpaid))


def test_a_range_accrual_remembers_its_days_in_the_range(desk):
    """With one observation of 52 to go, the coupon is all but known, and so is its excess over a fixed one."""
    terms = NOTE | {"type": "note", "start": 1, "end": 2}
    in_range = terms | {"coupon": {"type": "range_accrual", "rate": "10%", "low": "3.5%", "high": "4.5%"}}
    fixed = terms | {"position": "short", "coupon": {"type": "fixed", "rate": "5%"}}
    market = flat_market(end=4, tenor="3M", rate=RATE, vol=VOL)
    deals = in_set("a", in_range=in_range | {"frequency": "1Y"}, fixed=fixed | {"frequency": "1Y"})
    _, regressed, exact = exposure(desk, deals, market, dates=[1.97, 1.999])["a"]["profile"]
    assert regressed["epe"] == pytest.approx(exact["epe"], rel=0.02)


FIXED = {"type": "fixed", "rate": "30%"}
CAPPED = {"type": "floating", "spread": "26%", "cap": "90%"}


@pytest.mark.parametrize(
    ("terms", "end"),
    [
        ({"type": "note", "coupon": FIXED}, 5),
        ({"type": "note", "coupon": CAPPED}, 5),
        ({"type": "callable_note", "coupon": FIXED, "call": {"dates": [3], "notice": "6M"}}, 3),
        ({"type": "callable_note", "coupon": CAPPED, "call": {"dates": [3], "notice": "6M"}}, 3),
        ({"type": "target_redemption_note", "coupon": FIXED, "target": "90%"}, 3),
    ],
)
def test_a_credit_spread_runs_from_each_date(desk, terms, end):
    """Each note pays 30% until it is sure to end. Its premium is no debt of the issuer's, and bears no spread."""
    note = NOTE | terms | {"credit_spread": "3%", "premium": {"amount": 5000, "date": 1}}
    for row in exposure(desk, {"note": note})["note"]["profile"]:
        time = row["time"]
        flows = {pay: 3000 + 10_000 * (pay == end) for pay in range(1, end + 1) if pay > time}
        value = sum(flow * discount(pay) * math.exp(-0.03 * (pay - time)) for pay, flow in flows.items())
        net_near(row, value - 5000 * discount(1) * (time < 1))
