"""Collateral, default curves, the adjustments and the quantile."""

import csv
import math
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

import lmmcli
from lmmcli.counterparty import kernels
from lmmcli.counterparty.credit import Collateral
from lmmcli.counterparty.sets.quantiles import EDGES, edges_around, quantiles_of
from lmmcli.files.credit_files import CreditSource
from lmmcli.pipeline.market_source import MarketSource
from tests.counterparty.books import BERMUDAN, RATE, SWAP, VOL, black, column, discount, exposure, in_set, near
from tests.support import SNAPSHOTS, flat_market, needs_snapshots


def under(desk, deals, dates=None, **agreements):
    """The same deals in a set for each of these collateral terms."""
    copies = {}
    for name in agreements:
        copies |= in_set(name, **{f"{name} {key}": deal for key, deal in deals.items()})
    netting_sets = {name: {"collateral": terms} if terms else {} for name, terms in agreements.items()}
    return exposure(desk, copies, netting_sets=netting_sets, **({"dates": dates} if dates else {}))


def test_a_zero_threshold_leaves_nothing_and_a_huge_one_everything(desk):
    deals = {"swap": SWAP | {"side": "receiver"}, "option": BERMUDAN}
    sets = under(desk, deals, open=None, full={"threshold": 0}, huge={"threshold": 1e12}, part={"threshold": 20})
    assert sets["huge"]["profile"] == sets["open"]["profile"]
    assert set(column(sets["full"], "epe") + column(sets["full"], "ene") + column(sets["full"], "pfe")) == {0}
    assert column(sets["part"], "pfe")[1:] == pytest.approx([20] * 6, rel=1e-5)
    assert sets["full"]["value"] == sets["open"]["value"]


def test_a_threshold_is_in_each_dates_money(desk):
    """Just before a swap's one payment, what a threshold of 1% of the notional leaves is a spread of two caplets."""
    (_, row) = under(desk, {"swap": SWAP | {"start": 4}}, dates=[4.999999], part={"threshold": 100})["part"]["profile"]
    near(row, "epe", 10_000 * discount(5) * (black(RATE, 0.04, 2 * VOL) - black(RATE, 0.05, 2 * VOL)))


@pytest.mark.parametrize("rate", ["term", "overnight"])
def test_over_a_margin_period_a_cap_less_a_floor_moves_as_their_swap(desk, rate):
    """An overnight period has half run on each date, and what it has earned by then does not move."""
    three_factors = {"factors": 3, "correlation": {"type": "exponential", "beta": 0.1}}
    market = flat_market(end=5, tenor="6M", rate=RATE, vol=VOL, **three_factors) | {"conventions": {"rate": rate}}
    terms = {"notional": 10_000, "strike": "4%", "start": 0.2, "end": 4.2, "frequency": "1Y"}
    deals = in_set("options", cap=terms | {"type": "cap"}, floor=terms | {"type": "floor", "position": "short"})
    deals["swap"] = SWAP | terms | {"floating_leg": {"frequency": "1Y"}}
    agreements = {name: {"collateral": {"margin_period": "2W"}} for name in ("options", "swap")}
    sets = exposure(desk, deals, market, dates=[0.7, 1.7, 2.7], netting_sets=agreements)
    assert column(sets["options"], "epe") == pytest.approx(column(sets["swap"], "epe"), rel=0.03)


def test_on_the_first_days_a_caplet_moves_by_its_delta(desk):
    """The paths have hardly spread by then, so a fit's slopes cannot come from their flows."""
    caplet = {"type": "cap", "notional": 10_000, "strike": "4%", "start": 4, "end": 5}
    dates = ["1D", "2D", "1W", "2W", "1M", "3M", "1Y", "2Y"]
    netted = under(desk, {"caplet": caplet}, dates, full={"margin_period": "2W"})["full"]
    levels = RATE * np.exp(VOL * np.array([-1e-4, 1e-4]))
    low, high = (10_000 * black(level, 0.04, 2 * VOL) / (1 + level) ** 4 / (1 + RATE) for level in levels)
    deviation = (high - low) / 2e-4 * math.sqrt(14 / 365)
    assert column(netted, "epe")[1:6] == pytest.approx([deviation / math.sqrt(2 * math.pi)] * 5, rel=0.1)
    assert netted["warnings"] == []
    warnings = under(desk, {"caplet": caplet}, ["1D", "2Y"], full={"margin_period": "2W"})["full"]["warnings"]
    assert "add dates in that gap" in warnings[-1]


def test_a_margin_period_leaves_the_markets_move_and_no_payment(desk):
    """The last coupon moves as N P(0, 5) F vol sqrt(period). The large one before it is paid within the period."""
    swap = SWAP | {"start": 4}
    bond = {"type": "note", "notional": 10_000, "start": 0, "end": 0.61, "coupon": {"type": "fixed", "rate": 0}}
    sets = under(desk, {"swap": swap, "bond": bond}, dates=[0.6, 0.99], full={"margin_period": "2W"})
    deviation = 10_000 * discount(5) * RATE * VOL * math.sqrt(14 / 365)
    for row in sets["full"]["profile"][1:]:
        assert [row["epe"], row["ene"]] == pytest.approx([deviation / math.sqrt(2 * math.pi)] * 2, rel=0.06)


def test_a_call_below_the_minimum_transfer_is_not_made():
    values = np.array([[105.0], [112.0], [119.0], [122.0], [-130.0], [-125.0], [0.0]])
    balances = Collateral(threshold=100, own_threshold=100, minimum_transfer=10).balances(values)
    assert balances[:, 0].tolist() == [0, 12, 12, 22, -30, -30, 0]


def test_each_party_has_its_threshold_and_the_balance_stands_until_a_call():
    terms = Collateral(threshold=1.0, own_threshold=3.0, minimum_transfer=2.0, balance=4.0)
    values = np.array([[6.0, 1.0], [8.0, -4.0], [-6.0, -5.0]])
    assert terms.balances(values).tolist() == [[4, 0], [7, 0], [-3, -2]]


def test_an_independent_amount_moves_the_exposure_by_itself(desk):
    """With all else covered, what we have posted is all that we can lose, and what we hold all that we owe."""
    sets = under(desk, {"swap": SWAP}, posted={"independent_amount": "-2k"}, held={"independent_amount": "2k"})
    assert column(sets["posted"], "ee")[:3] == pytest.approx([2000] * 3, rel=1e-3)
    assert column(sets["held"], "ee")[:3] == pytest.approx([0] * 3)
    assert column(sets["held"], "ene")[:3] == pytest.approx(column(sets["posted"], "epe")[:3])
    assert sets["posted"]["collateral"]["independent_amount"] == -2000


def test_the_adjustments_weigh_exposure_by_default(desk):
    credit = {
        "own": {"recovery": "25%", "hazard_rate": "3%"},
        "counterparties": {"A": {"recovery": "40%", "hazard_rate": {"1Y": "1%", "2Y": "5%"}}},
    }
    netted = exposure(desk, {"a": SWAP | {"counterparty": "A"}}, **credit)["a"]
    times = np.array(column(netted, "time"))
    theirs = np.exp(-0.01 * np.minimum(times, 1) - 0.05 * np.maximum(times - 1, 0))
    assert netted["cva"] == pytest.approx(-0.6 * np.diff(theirs) @ column(netted, "epe")[1:])
    assert netted["dva"] == pytest.approx(-0.75 * np.diff(np.exp(-0.03 * times)) @ column(netted, "ene")[1:])
    assert 0 < netted["cva_std_error"] < 0.01 * netted["cva"]
    assert netted["deals"][0]["cva"] == netted["cva"]
    assert "later defaults are not counted" in netted["warnings"][0]


@pytest.mark.parametrize(
    ("name", "day_count"),
    [
        ("ACT/365F", ql.Actual365Fixed()),
        ("ACT/360", ql.Actual360()),
        ("ACT/ACT", ql.ActualActual(ql.ActualActual.ISDA)),
    ],
)
def test_hazard_rates_reprice_their_spreads_in_quantlib(desk, name, day_count):
    spreads = {1: 0.005, 3: 0.012, 5: 0.015, 10: 0.014}
    party = {"recovery": "40%", "cds_spreads": {f"{years}Y": spread for years, spread in spreads.items()}}
    market = flat_market() | {"valuation_date": "2025-09-15", "conventions": {"time_day_count": name}}
    clock = MarketSource.read(desk.write("market.yaml", market)).home.market.clock
    credit = CreditSource.read(desk.write("credit.yaml", {"own": party}))
    curve = credit.default_curves(clock, lambda times: np.exp(-0.03 * times)).own
    today = ql.Date.from_date(date(2025, 9, 15))
    days = [today, *(ql.DateParser.parseISO(clock.label_of_time(time)) for time in curve.pillars)]
    hazard = ql.HazardRateCurve(days, [curve.hazard_rates[0], *curve.hazard_rates], day_count)
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, day_count))
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        for end, spread in zip(days[1:], spreads.values(), strict=True):
            schedule = ql.MakeSchedule(today, end, ql.Period("3M"), calendar=ql.NullCalendar())
            swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, spread, schedule, ql.Unadjusted, ql.Actual360())
            swap.setPricingEngine(ql.MidPointCdsEngine(ql.DefaultProbabilityTermStructureHandle(hazard), 0.4, rates))
            assert swap.fairSpread() == pytest.approx(spread, abs=0.2e-4)


@pytest.mark.parametrize("quantile", [0.5, 0.95, 0.999])
def test_counting_paths_gives_the_quantile_of_them_all(quantile):
    normals = np.random.default_rng(1).standard_normal(200_000)
    exposures = np.array([normals + 1, np.exp(normals), 100 + normals / 10, np.minimum(normals + 2, 1.5), normals - 9])
    edges = edges_around(exposures[:, :512], quantile)
    sums = np.empty((5, 3))
    above = np.empty((5, EDGES), dtype=np.int32)
    kernels.tally(exposures, np.ones_like(exposures), edges, sums, above)
    shares = above / len(normals)
    counted, _ = quantiles_of(edges, shares, 0 * shares, greatest=sums[:, 2], quantile=quantile)
    assert counted == pytest.approx(np.maximum(np.quantile(exposures, quantile, axis=1), 0), rel=0.01)


@needs_snapshots
def test_ores_profiles():
    """ORE 1.8.17, in a one-factor Gaussian model: so to within a twelfth of each profile's peak."""
    case = SNAPSHOTS.parent / "cases" / "exposure-ore"
    result = lmmcli.exposure(
        case / "deal.yaml", credit=case / "credit.yaml", paths=4096, training_paths=4096, threads=1
    )
    sets = {row["id"]: row for row in result["netting_sets"]}
    for name, file in (("open", "swap"), ("physical", "bermudan_physical"), ("cash", "bermudan_cash")):
        with (SNAPSHOTS.parent / "reference" / "ore-exposure" / f"{file}.csv").open() as lines:
            theirs = list(csv.DictReader(lines))
        assert column(sets[name], "date") == [row["Date"] for row in theirs]
        peak = max(float(row[key]) for row in theirs for key in ("EPE", "ENE"))
        for key in ("epe", "ene"):
            assert column(sets[name], key) == pytest.approx([float(row[key.upper()]) for row in theirs], abs=peak / 12)
    near(sets["cash"], "dva", 0.0)
