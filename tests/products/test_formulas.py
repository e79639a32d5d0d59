"""Formula coupons against the named ones, a plain evaluation, and arithmetic."""

from datetime import date
from functools import partial

import numpy as np
import pytest

import lmmcli
from lmmcli.errors import InputError
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.products.payoff import ForwardPath, in_bonds
from tests.products.markets import FEW, build, dated, discounts, fixing, plain, prices, refusal, sensitivities
from tests.products.random_formulas import LET, YEARS, Curves, Formulas, paid_on

FORWARDS = np.array([0.03, 0.02, 0.025, 0.05, 0.06, 0.03, 0.04, 0.045])
NOTE = {"type": "note", "notional": 10_000, "start": 0, "end": 5}
CALLED = {"type": "callable_note", "call": {"first": 2}}
TODAY = date(2025, 6, 16)


def formula(rate, **terms):
    return {"coupon": {"type": "formula", "rate": rate, **terms}}


def named(kind, **terms):
    return {"coupon": {"type": kind, **terms}}


def moving(forwards=0.04, **more):
    market = plain(forwards, end=8, **more)
    volatility = {"type": "constant", "value": "100bp"}
    correlation = {"type": "exponential", "beta": 0.1}
    return market | {"model": {"volatility": volatility, "skew": 0, "factors": 3, "correlation": correlation}}


def markets_of(desk, market):
    return MarketSource.read(desk.write("market.yaml", market)).markets


SAME = [
    (named("fixed", rate={0: 0.04, 2: 0.05}), formula("step", let={"step": {0: 0.04, 2: 0.05}})),
    (named("floating", gearing=1.5, spread=-0.01), formula("(3 * index - 2%) / 2")),
    (named("floating", floor=0.03, cap=0.05, in_arrears=True), formula("max(3%, min(index, 5%))", in_arrears=True)),
    (named("inverse_floater", rate=0.1, gearing=2), formula("2 * max(5% - index, 0)")),
    (named("cms", swap_tenor="3Y", cap=0.05), formula("5% - max(5% - cms(3Y), 0)")),
    (named("cms", swap_tenor="2Y", in_arrears=True), formula("cms(24M)", in_arrears=True)),
    (named("cms_spread", long_tenor="3Y", short_tenor="1Y", gearing=4), formula("-4 * min(cms(1Y) - cms(3Y), 0)")),
    (
        named("range_accrual", rate=0.06, low=0.03, high=0.05, observe_every="3M"),
        formula("6% * share(3% <= index <= 5%)", observe_every="3M"),
    ),
    (
        named("snowball", initial=0.04, spread=0.04, cap=0.06),
        {
            "coupon": {
                0: {"type": "fixed", "rate": 0.04},
                1: formula("min(max(previous + 4% - index, 0), 6%)")["coupon"],
            }
        },
    ),
]


@pytest.mark.parametrize("wrapper", [{}, CALLED, {"type": "swap", "side": "payer"}], ids=["note", "callable", "swap"])
def test_each_named_coupon_as_a_formula_has_its_price_its_closed_form_and_its_greeks(desk, wrapper):
    deals = [NOTE | wrapper | coupon for pair in SAME for coupon in pair]
    rows = desk.price(moving(FORWARDS), *deals, paths=1024, training_paths=1024, only_greeks="delta,vega")
    for known, written in zip(rows[::2], rows[1::2], strict=True):
        assert [written["price"], written["black_price"]] == pytest.approx([known["price"], known["black_price"]])
        assert sensitivities(written) == pytest.approx(sensitivities(known), abs=1e-6)


def test_a_digital_a_target_and_a_cap_that_is_no_line_are_their_named_deals(desk):
    strip = {"notional": 10_000, "start": 0, "end": 5}
    alone = {"type": "swap", **strip}
    target = formula("min(max(11% - 2 * index, 0), (10% - paid) / accrual)")
    deals = [
        strip | {"type": "digital_floor", "strike": 0.035, "payout": 0.01},
        alone | {"legs": [{"side": "receive"} | formula("if(index < 3.5%, 1%, 0)")]},
        strip | {"type": "cms_cap", "swap_tenor": "2Y", "strike": 0.04, "in_arrears": True},
        alone
        | {"legs": [{"side": "receive"} | formula("max(cms(2Y), 4%) - min(cms(2Y) * 0, 1) - 4%", in_arrears=True)]},
        NOTE | named("inverse_floater", rate=0.11, gearing=2) | {"type": "target_redemption_note", "target": 0.1},
        NOTE | target | {"ends_when": "paid + rate * accrual >= 10%"},
    ]
    rows = desk.price(moving(), *deals, paths=8192, only_greeks="delta,vega")
    for known, written in zip(rows[::2], rows[1::2], strict=True):
        assert written["price"] == pytest.approx(known["price"])
        for ours, theirs in zip(written["greeks"]["totals"], known["greeks"]["totals"], strict=True):
            # The target's ramp is one-sided in the formula alone.
            allowed = 4 * np.hypot(ours["std_error"], theirs["std_error"]) if "target" in known["type"] else 1e-6
            assert ours["value"] == pytest.approx(theirs["value"], abs=allowed)


def two_currencies(vol=0.0, **fx):
    sides = [plain(0.01, vol=vol, end=8), plain(0.04, end=8)]
    sides[1] |= {"index": "ABROAD", "conventions": {"tenor": "1Y"}}
    correlations = {"domestic_foreign": 0.3, "fx_domestic": 0.2, "fx_foreign": -0.2}
    return {"domestic": sides[0], "foreign": sides[1], "fx": {"spot": 100, "correlations": correlations, **fx}}


def test_a_power_reverse_dual_as_a_formula(desk):
    market = two_currencies(volatility=0.1, vol=0.2)
    coupons = named("power_reverse_dual", foreign_rate=0.12, domestic_rate=0.08, initial_fx=100, cap=0.06)
    deals = [NOTE | CALLED | coupons, NOTE | CALLED | formula("min(max(12% * fx / 100 - 8%, 0), 6%)")]
    known, written = desk.price(market, *deals, paths=512, training_paths=512)
    assert written["price"] == pytest.approx(known["price"])


@pytest.mark.parametrize("seed", range(60))
def test_a_random_formula_pays_what_a_plain_evaluation_does_on_each_path(desk, seed):
    draw = Formulas(seed)
    rate = draw.rate(depth=3)
    ends_when = draw.condition(depth=2) if seed % 2 else None
    in_arrears = seed % 3 == 0 and "share" not in rate.text and "average" not in rate.text
    deal = NOTE | {"notional": 1, "end": YEARS} | ({"ends_when": ends_when.text} if ends_when else {})
    deal |= formula(rate.text, let=LET, initial=0.04, observe_every="3M", in_arrears=in_arrears)
    product = build(markets_of(desk, plain(0.04, end=9)), deal)
    curves = Curves(paths=16, seed=seed)
    paid = np.zeros((YEARS, 16))
    for part in product.flows:
        sized = in_bonds(part.worth)
        amounts = sized.bonds[0].terms.amount[:, None] * (1 if sized.sizes is None else sized.sizes.values(curves))
        np.add.at(paid, part.payment_times.astype(int) - 1, amounts)
    expected = [paid_on(partial(curves.discount, path=path), rate, ends_when, in_arrears) for path in range(16)]
    assert pytest.approx(np.array(expected), abs=1e-12) == paid.T


@pytest.mark.parametrize("smooth", [True, False], ids=["kinks", "jumps"])
def test_the_greeks_of_random_formulas_are_those_of_bumps(desk, smooth):
    """Across a jump a bump must be wide to be seen at all, and both sides are then noisy."""
    deals = []
    for seed in range(8):
        draw = Formulas(100 + seed, smooth)
        ending = {"ends_when": draw.condition(depth=1).text} if seed % 2 and not smooth else {}
        rate = f"({draw.rate(depth=2).text} + {draw.market_rate().text}) / 2"
        deals.append(NOTE | {"start": 1} | formula(rate, let=LET, initial=0.04, observe_every="3M") | ending)
    size, paths = (0.001, 2048) if smooth else (5.0, 32_768)
    moves = [{"name": f"curve {sign}", "curve": f"{sign * size}bp"} for sign in (1, -1)]
    moves += [{"name": f"vol {sign}", "set": {"model.volatility.value": f"{100 + sign * size}bp"}} for sign in (1, -1)]
    for row in desk.price(moving(), *deals, paths=paths, only_greeks="delta,vega", scenarios=moves):
        pairs = (row["scenarios"][:2], row["scenarios"][2:])
        for greek, (up, down) in zip(row["greeks"]["totals"], pairs, strict=True):
            bumped = (up["pnl"] - down["pnl"]) / (2 * size)
            noise = np.hypot(greek["std_error"], np.hypot(up["std_error"], down["std_error"]) / (2 * size))
            assert greek["value"] == pytest.approx(bumped, abs=(0.25 if smooth else 4) * noise + 1e-4)


def test_a_jump_on_an_exchange_rate_has_the_delta_of_a_digital(desk):
    """With no vol in rates it is Black's: d/dS of N(d2), for 1% of the spot."""
    market = two_currencies(volatility=0.1)
    deal = {"type": "swap", "notional": 1e4, "start": 1, "end": 2, "legs": [{"side": "receive"}]}
    deal["legs"][0] |= formula("if(fx > 95, 5%, 0)")
    (row,) = desk.price(market, deal, paths=16_384, only_greeks="delta")
    deviation = 0.1 * np.sqrt(2)
    d2 = np.log(100 * (1.01 / 1.04) ** 2 / 95) / deviation - deviation / 2
    (delta,) = (each for each in row["greeks"]["delta"] if "spot" in each["label"])
    expected = 500 / 1.01**2 * np.exp(-(d2**2) / 2) / np.sqrt(2 * np.pi) / deviation / 100
    assert abs(delta["value"] - expected) < 4 * delta["std_error"] < 0.1 * expected


def test_the_other_currencys_index_is_a_quanto(desk):
    market = two_currencies(volatility=0.1)
    market["foreign"]["model"]["volatility"]["value"] = 0.2
    strip = {"notional": 1e4, "start": 1, "end": 4}
    leg = {"side": "receive"} | formula("max(index(abroad) - 4%, 0)")
    cap, swap = desk.price(
        market, strip | {"type": "quanto_cap", "strike": 0.04}, strip | {"type": "swap", "legs": [leg]}, paths=1024
    )
    assert swap["price"] == pytest.approx(cap["price"])


def test_a_branch_that_is_not_taken_may_divide_by_zero(desk):
    guarded = [
        formula("if(index > 3%, 1bp / max(index - 3%, 0) * max(index - 3%, 0), 2%)"),
        formula("if(index <= 3% or 1 / max(index - 3%, 0) < 0, 2%, 1bp)"),
        formula("if(index > 100%, 1 / 0, if(paid > 0, paid / paid, 1) * if(index > 3%, 1bp, 2%))"),
        formula("if(index > 3%, 1bp, 2%)"),
    ]
    rows = desk.price(moving(), *(NOTE | each for each in guarded), paths=1024, only_greeks="delta")
    assert prices(rows) == pytest.approx([rows[-1]["price"]] * 4)
    assert np.isfinite([row["greeks"]["totals"][0]["value"] for row in rows]).all()


def test_a_division_by_zero_that_is_taken_fails_the_deal(desk):
    assert "'1%>>>/ (paid" in refusal(desk, moving(), NOTE | formula("1%/ (paid * 2)"))
    with pytest.raises(InputError, match="divides by zero"):
        desk.price(moving(), NOTE | formula("1bp / max(index - 3%, 0)"), paths=256)


def test_a_seasoned_formula_replays_its_past_from_the_fixings(desk):
    market = plain(FORWARDS, fixings={-2.5: 0.05, -1.5: 0.01, -0.5: 0.04})
    market["swap_rate_fixings"] = {"2Y": {-2.5: 0.06, -1.5: 0.02, -0.5: 0.03}}
    terms = NOTE | {"notional": 1, "start": -2.5, "end": 0.5}
    rows = desk.price(
        market,
        terms | formula("max(previous + cms(2Y) - index, paid / 2)", initial=0.02),  # 3%, 4%, 3.5%
        terms | formula("if(cms(2Y) > 2.5%, 5%, 1%)", fixings={-0.5: 0.02}),
        terms | formula("if(cms(2Y) < index, 5%, 1%)", fixings={-0.5: 0.02}),
        **FEW,
    )
    assert prices(rows) == pytest.approx(np.array([1.035, 1.01, 1.01]) / 1.03**0.5)
    assert [row["accrued_interest"] for row in rows] == pytest.approx([0.0175, 0.005, 0.005])
    missing = refusal(desk, market, terms | formula("if(cms(3Y) > 0, 1%, 0)"))
    assert "for `cms(3Y)`" in missing and "-0.5" in missing


def test_each_rate_fixes_as_its_named_coupon_does(desk):
    """On a market with dates, and with a second index."""
    market = dated("EURIBOR-6M", TODAY, index_curves={"EURIBOR-3M": {"zero_rates": 0.02}}, end="7Y")
    terms = NOTE | {"start": date(2025, 9, 30), "end": date(2027, 9, 30), "frequency": "6M"}
    parts = [
        named("floating"),
        named("floating", index="EURIBOR-3M", gearing=2, floor=-0.02),
        named("cms", swap_tenor="3Y", gearing=-1),
    ]
    deals = [terms | part for part in (*parts, formula("index + 2 * index(euribor 3m) - cms(3Y)"))]
    *each, whole = ([row["rate"] for row in deal["periods"]] for deal in desk.price(market, *deals, detail=True, **FEW))
    assert whole == pytest.approx(np.sum(each, axis=0), abs=1e-12)


def test_the_running_share_has_earned_its_days_so_far(desk):
    start = date(2025, 6, 2)
    rate = "index * 0 + 6% * share(index > 3.15%)"
    deal = NOTE | {"start": start, "end": date(2025, 12, 2), "frequency": "6M", "convention": "swap"}
    (row,) = desk.price(dated("SOFR", TODAY), deal | formula(rate, lookback=2), detail=True, **FEW)
    in_range = sum(fixing(day) > 0.0315 for day in (start, date(2025, 6, 9)))
    assert in_range == 1 and row["accrued_interest"] == pytest.approx(10_000 * 0.06 * 7 * in_range / 360)
    assert (row["periods"][0]["first_fixing_date"], row["periods"][0]["known"]) == ("2025-05-29", False)


def test_the_rule_sees_a_spread_that_the_deals_own_curve_does_not_show(desk):
    deal = NOTE | {"end": 3} | CALLED | {"call": {"first": 1}} | formula("if(cms(5Y) > cms(3Y), 8%, 0)")
    options = {"paths": 4096, "training_paths": 8192, "outer_paths": 256, "inner_paths": 256}
    (row,) = desk.price(moving(), deal | {"frequency": "6M"}, bounds=True, **options)
    assert row["bounds"]["gap"] < 2 + 4 * row["bounds"]["gap_std_error"] and row["exercise"]["probability"] > 0.3


@pytest.mark.parametrize(("given", "expected"), [({}, [16_384, 65_536]), ({"training_paths": 4096}, [4096])])
def test_a_rule_with_many_regressors_is_trained_on_more_paths_unless_told(desk, given, expected):
    deals = [NOTE | CALLED | formula(rate) for rate in ("cms(3Y)", "if(cms(3Y) > cms(1Y), 8%, 0)")]
    result = lmmcli.price(deals, market=moving(), paths=256, threads=1, **given)
    assert [run["training_paths"] for run in result["runs"]] == expected


def options_in(desk, rate, forward=0.04, **terms):
    markets = markets_of(desk, plain(forward, end=9))
    (leg,) = build(markets, NOTE | {"start": 1, "end": 2} | formula(rate, **terms)).legs
    held = leg.coupon.options(ForwardPath(markets.domestic.curves))
    found = [(each.shape, getattr(each.index, "tenors", ()), each.strikes[0], each.amounts.sum()) for each in held]
    return sorted((*each[:2], round(each[2], 6), round(each[3], 6)) for each in found if abs(each[3]) > 1e-9)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (
            "if(index > 6%, 0, min(2 * max(index - 5%, 0), 1%))",
            [("jump", (), 0.06, -0.01), ("kink", (), 0.05, 2), ("kink", (), 0.055, -2)],
        ),
        ("if(abs(index - 4%) < 1%, 3%, 0)", [("jump", (), 0.03, 0.03), ("jump", (), 0.05, -0.03)]),
        ("5% * share(cms(2Y) - cms(5Y) < 0.2%)", [("jump", (5, 2), -0.002, 0.05)]),
        ("abs(cms(3Y) - 5%)", [("kink", (3,), 0.05, 2), ("slope", (3,), 0.04, -1)]),
        ("max(index - 1%, cms(3Y))", [("kink", (), 0.05, 1), ("kink", (3,), 0.03, 1), ("slope", (3,), 0.04, 1)]),
        ("max(average(index), 3%) + 0 * index", [("kink", (), 0.03, 1), ("slope", (), 0.04, 1)]),
    ],
)
def test_the_options_in_a_formula_are_found(desk, rate, expected):
    assert options_in(desk, rate, observe_every="3M") == expected


def test_with_no_volatility_a_formula_is_its_arithmetic(desk):
    rates = np.minimum(np.cumsum(FORWARDS[:5]) / 2 + 0.01, 0.08)
    (row,) = desk.price(plain(FORWARDS), NOTE | formula("min(previous + index / 2, 8%)", initial=0.01), **FEW)
    assert row["price"] == pytest.approx(10_000 * (rates @ discounts(FORWARDS)[1:6] + discounts(FORWARDS)[5]))
