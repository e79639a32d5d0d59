"""The Black prices of CMS deals and of digitals, which depend on the whole smile."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

from tests.products.markets import FEW, Peer, dated, plain
from tests.support import within

TODAY = date(2025, 6, 16)
OFFSETS = [-0.02, -0.01, 0.0, 0.01, 0.02]
SMILE = [0.0112, 0.0100, 0.0095, 0.0104, 0.0121]


def matrix(vol, **keys):
    return {"swaptions": {"type": "normal", "tenors": ["5Y"], "vols": {"1Y": [vol]}, **keys}}


def cube():
    offsets = [f"{1e4 * offset:.0f}bp" for offset in OFFSETS]
    return {"swaptions": {"type": "normal", "smile": {"offsets": offsets, "vols": {"1Y": {"5Y": SMILE}}}}}


@pytest.mark.parametrize(
    ("kind", "strike"), [("cap", 0.02), ("cap", 0.04), ("cap", 0.065), ("floor", 0.03), ("floor", 0.05)]
)
def test_a_cms_caplet_is_a_quadrature_over_the_smile(desk, kind, strike):
    """Carr and Madan's integral of the payoff's second derivative, with the annuity of a flat curve differenced."""
    expiry, forward, sign = 4, 0.04, 1 if kind == "cap" else -1

    def bond_over_annuity(rate):
        return 1 / (1 + rate) / np.sum((1 + rate) ** -np.arange(1.0, 6))

    def swaption(at):
        deviation = np.interp(at - forward, OFFSETS, SMILE) * np.sqrt(expiry)
        return ql.bachelierBlackFormula(sign, at, forward, deviation)

    slope = np.log(bond_over_annuity(forward + 1e-6) / bond_over_annuity(forward - 1e-6)) / 2e-6
    wing = quad(swaption, strike, sign * 0.4, points=forward + np.array(OFFSETS), limit=200)[0]
    expected = ((1 + slope * (strike - forward)) * swaption(strike) + 2 * slope * wing) / 1.04**5
    deal = {"type": f"cms_{kind}", "notional": 1, "swap_tenor": "5Y", "strike": strike, "start": 4, "end": 5}
    (row,) = desk.price(plain(forward, vol=0.2, end=9, volatilities=cube()), deal, **FEW)
    assert (row["black_price"], row["black_source"]) == (pytest.approx(expected, rel=1e-4), "market")


@pytest.mark.parametrize(("kind", "vol"), [("normal", 0.01), ("black", 0.25)])
@pytest.mark.parametrize("limits", [{}, {"cap": 0.05}, {"floor": 0.03, "cap": 0.06, "gearing": 1.5, "spread": -0.01}])
def test_a_cms_leg_against_quantlibs_linear_swap_rate_pricer(desk, kind, vol, limits):
    market = dated("EURIBOR-6M", TODAY, vol=0.2, end="7Y", volatilities=matrix(vol, type=kind))
    start, end = date(2026, 6, 18), date(2029, 6, 18)
    coupon = {"type": "cms", "swap_tenor": "3Y", **limits}
    note = {"type": "note", "convention": "swap", "notional": 1e6, "start": start, "end": end, "redemption": 1}
    terms = {"frequency": "6M", "day_count": "ACT/360"}
    row, principal = desk.price(
        market, note | terms | {"coupon": coupon}, note | {"coupon": {"type": "fixed", "rate": 0}}, **FEW
    )
    with Peer(market) as peer:
        vol_type = ql.Normal if kind == "normal" else ql.ShiftedLognormal
        vols = ql.ConstantSwaptionVolatility(
            peer.today, peer.calendar, ql.Following, vol, ql.Actual365Fixed(), vol_type
        )
        pricer = ql.LinearTsrPricer(ql.SwaptionVolatilityStructureHandle(vols), ql.makeQuoteHandle(0.0))
        leg = ql.CmsLeg(
            [1e6],
            peer.schedule(start, end, "6M"),
            ql.EuriborSwapIsdaFixA(ql.Period("3Y"), peer.forward, peer.discount),
            ql.Actual360(),
            **{f"{key}s": [value] for key, value in limits.items()},
        )
        ql.setCouponPricer(leg, pricer)
        expected = peer.npv(leg)
    assert row["black_price"] - principal["price"] == pytest.approx(expected, abs=2)  # of a convexity of about 200


def test_a_model_that_fits_a_flat_matrix_agrees_with_replication(desk):
    vols = {f"{expiry}Y": [0.01] * 3 for expiry in (1, 3, 5)}
    quotes = {"swaptions": {"type": "normal", "tenors": ["1Y", "2Y", "5Y"], "vols": vols}}
    market = plain(0.04, end=10, volatilities=quotes) | {"model": {"factors": 1}}
    terms = {"notional": 1e4, "start": 1, "end": 6}
    spread = {"type": "cms_spread", "long_tenor": "5Y", "short_tenor": "2Y", "floor": None}
    deals = [
        terms
        | {"type": "swap", "side": "receiver", "coupon": {"type": "cms", "swap_tenor": "5Y"}, "position": "short"},
        terms | {"type": "note", "coupon": spread | {"gearing": 5}, "credit_spread": 0.02},
    ]
    for row, convexity in zip(desk.price(market, *deals, detail=True), (-24, 80), strict=True):
        within(row, row["black_price"], reference_error=0.01 * abs(convexity))
        assert sum(flow["black_price"] for flow in row["flows"]) == pytest.approx(row["black_price"])
        assert row["warnings"] == []


def test_a_cms_coupon_that_has_fixed_has_no_time_value_and_a_spread_option_no_black_price(desk):
    market = plain(0.04, vol=0.2, end=9, volatilities=cube())
    terms = {"notional": 1, "strike": 0.03, "start": -0.5, "end": 0.5, "fixings": {-0.5: 0.045}}
    spread = {
        "type": "cms_spread_option",
        "long_tenor": "5Y",
        "short_tenor": "2Y",
        "start": 1,
        "end": 2,
        "fixings": None,
    }
    fixed, option = desk.price(market, terms | {"type": "cms_cap", "swap_tenor": "5Y"}, terms | spread, **FEW)
    assert fixed["black_price"] == pytest.approx(0.015 / 1.04**0.5)
    assert option["black_price"] is None


@pytest.mark.parametrize("kind", ["cap", "floor"])
@pytest.mark.parametrize("strike", [0.03, 0.04, 0.052])
@pytest.mark.parametrize("stripping", ["linear", "constant"])
def test_a_digital_is_a_narrow_spread_of_the_quoted_caps(desk, kind, strike, stripping):
    """Each cap is priced by QuantLib at its own flat vol, with no stripping."""
    strikes, flat_vols = [0.02, 0.04, 0.06], [0.30, 0.24, 0.23]
    quotes = {
        "type": "black",
        "strikes": strikes,
        "vols": {2: [0.33, 0.25, 0.22], 4: flat_vols},
        "stripping": stripping,
    }
    sign = 1 if kind == "cap" else -1

    def cap(at):
        vol = np.interp(at, strikes, flat_vols)
        return sum(ql.blackFormula(sign, at, 0.04, vol * np.sqrt(k), 1.04 ** -(k + 1)) for k in (1, 2, 3))

    deal = {"type": f"digital_{kind}", "notional": 1, "strike": strike, "payout": 0.01, "start": 1, "end": 4}
    (row,) = desk.price(plain(0.04, vol=0.2, end=4, volatilities={"caps": quotes}), deal, **FEW)
    assert row["black_price"] == pytest.approx(0.01 * sign * (cap(strike - 1e-6) - cap(strike + 1e-6)) / 2e-6, rel=1e-5)


def test_a_digital_on_quotes_with_no_smile_is_blacks(desk):
    market = plain(0.04, vol=0.2, end=3, volatilities={"caplets": {"type": "black", "vols": {1: 0.3, 2: 0.3}}})
    deal = {"type": "digital_cap", "notional": 1, "strike": 0.05, "payout": 0.01, "start": 2, "end": 3}
    (row,) = desk.price(market, deal, **FEW)
    in_the_money = ql.blackFormulaCashItmProbability(ql.Option.Call, 0.05, 0.04, 0.3 * np.sqrt(2))
    assert row["black_price"] == pytest.approx(0.01 * in_the_money / 1.04**3)


def test_a_cms_leg_that_has_ended_adds_nothing(desk):
    leg = {"side": "receive", "notional": 1, "coupon": {"type": "cms", "swap_tenor": "5Y", "cap": 0.05}}
    legs = [leg | {"start": -3, "end": -1}, leg | {"start": 1, "end": 4}]
    note = {"type": "note", "notional": 1, "coupon": leg["coupon"], "start": 1, "end": 4}
    swap, note = desk.price(
        plain(0.04, vol=0.2, end=9, volatilities=cube()), {"type": "swap", "legs": legs}, note, **FEW
    )
    assert swap["black_price"] == pytest.approx(note["black_price"] - 1.04**-4)
