"""The dates that we choose, the warnings on a profile, and what fails alone."""

import math
import tracemalloc
from functools import partial

import numpy as np
import pytest

import lmmcli
from lmmcli.counterparty.deals import training
from lmmcli.counterparty.fitting import regression
from lmmcli.counterparty.sets import profiles
from lmmcli.counterparty.sets.netting import NettingJob
from tests.cli.running import lmm
from tests.counterparty.books import ANNUAL, BERMUDAN, FEW, SWAP, book, column, discount, exposure, in_set
from tests.support import flat_market

CREDIT = {"counterparties": {"A": {"recovery": "40%", "hazard_rate": "2%"}}}
OF_A = {"counterparty": "A"}
CAP = {"type": "cap", "notional": 10_000, "strike": "4%", "start": 1, "end": 5}
DATED = flat_market(end="6Y") | {"valuation_date": "2025-09-15", "index": "EURIBOR-3M"}


def loss_by(time):
    return 0.6 * (1 - math.exp(-0.02 * time))


def zero_bond(end, notional=10_000):
    return {"type": "note", "notional": notional, "start": 0, "end": end, "coupon": {"type": "fixed", "rate": 0}} | OF_A


def sets_of(desk, deals, market=ANNUAL, options=None, **credit):
    """By id, failed or not."""
    path, credit_path = book(desk, deals, market, **credit)
    result = lmmcli.exposure(path, credit=credit_path, **FEW | (options or {}))
    return {row["id"]: row for row in result["netting_sets"]}


def test_on_our_own_dates_the_cva_has_converged(desk):
    """The discounted exposure of a zero bond, or of an option for cash, is its value today until it is paid."""
    option = SWAP | OF_A | {"type": "swaption", "start": 0.5, "end": 4.5, "settlement": "cash"}
    deals = {"option": option, "month": zero_bond(0.1), "long": zero_bond(5)}
    deals |= in_set("lopsided", large=zero_bond(0.3, 1e7), small=zero_bond(5))
    sets = exposure(desk, deals, options={"paths": 512}, dates=None, **CREDIT)
    lives = {"option": 0.5, "month": 0.1, "long": 5, "large": 0.3, "small": 5}
    for netted in sets.values():
        exact = sum(deal["value"] * loss_by(lives[deal["id"]]) for deal in netted["deals"])
        assert netted["cva"] == pytest.approx(exact, rel=0.025)
        assert netted["warnings"] == []
        assert {quarter / 4 for quarter in range(21)} <= set(column(netted, "time")) and len(netted["profile"]) < 250


def test_our_own_dates_are_whole_days_and_are_quarterly_without_credit(desk):
    deals = {"bond": zero_bond("2026-01-15")}
    netted = exposure(desk, deals, DATED, {"paths": 64}, dates=None, **CREDIT)["bond"]
    days = 365 * np.array(column(netted, "time"))
    assert days == pytest.approx(np.rint(days)) and np.diff(days).min() > 0.99
    assert netted["cva"] == pytest.approx(netted["value"] * loss_by(122 / 365), rel=0.015)
    quarterly = exposure(desk, deals, DATED, {"paths": 64}, dates=None)["bond"]
    assert column(quarterly, "date") == ["2025-09-15", "2025-12-15", "2026-03-16"]


def codes(row):
    return [message["code"] for message in row["messages"]]


def test_given_dates_that_are_too_far_apart_warn_only_the_sets_that_they_miss(desk):
    deals = {"short": zero_bond(0.5), "long": zero_bond(5)}
    sets = exposure(desk, deals, options={"paths": 64}, dates={"every": "3M"}, **CREDIT)
    assert sets["short"]["cva"] == pytest.approx(10_000 * discount(0.5) * loss_by(0.25), rel=1e-3)
    (warning,) = sets["short"]["warnings"]
    assert "its CVA may be off by 50%" in warning and sets["long"]["warnings"] == []
    assert codes(sets["short"]) == ["coarse-exposure-dates"]


def test_a_figure_that_is_mostly_noise_warns_and_fails_under_strict(desk):
    far = CAP | OF_A | {"strike": "13%", "start": 4}
    deals = {"far": far, "near": CAP | OF_A, "receiver": SWAP | OF_A | {"side": "receiver", "strike": "1.5%"}}
    options = {"paths": 32_768, "seed": 2}
    sets = exposure(desk, deals, options=options, dates={"every": "3M"}, **CREDIT)
    assert any("mostly noise" in warning for warning in sets["far"]["warnings"])
    assert "noisy-exposure" in codes(sets["far"])
    assert sets["near"]["warnings"] == [] and not any("noise" in warning for warning in sets["receiver"]["warnings"])
    strict = sets_of(desk, deals, options=options | {"strict": True}, dates={"every": "3M"}, **CREDIT)
    assert strict["far"]["status"] == "error" and strict["near"] == sets["near"]


def test_a_value_that_leaves_its_forward_or_its_bound_warns(desk, monkeypatch):
    """The fits are spoilt here, as no sound one breaks either."""

    def doubled(sample, gain_leads):
        fitted = regression.fit_value(sample, gain_leads)
        spoilt = fitted.fit._replace(planes=2 * fitted.fit.planes, bounds=(0.0, 1e6), pull=0.0)
        return fitted._replace(fit=spoilt)

    digital = CAP | {"type": "digital_cap", "payout": "1%", "end": 2}
    deals = in_set("a", digital=digital, swap=SWAP)
    assert [deal["warnings"] for deal in exposure(desk, deals)["a"]["deals"]] == [[], []]
    monkeypatch.setattr(training, "fit_value", doubled)
    rows = exposure(desk, deals)["a"]["deals"]
    assert codes(rows[0]) == ["exposure-off-price", "pfe-above-payout"]
    (off_forward, above), of_swap = (deal["warnings"] for deal in rows)
    assert "what it has left to pay is worth" in off_forward and "above all that it can pay" in above and not of_swap


def test_the_checks_of_price_are_run_and_strict_acts_on_them(desk):
    """A skew of 50 keeps the rate above 2%."""
    market = flat_market(vol="80bp", skew=50)
    deals = {"floor": CAP | {"type": "floor", "strike": "1%", "end": 2}, "swap": SWAP}
    (price,) = desk.price(market, deals["floor"], paths=4096)
    sets = exposure(desk, deals, market)
    assert sets["floor"]["deals"][0]["warnings"] == price["warnings"] != []
    path, credit = book(desk, deals, market)
    ran = lmm("exposure", path, "--credit", credit, "--strict", "--paths", 4096, "--format", "json")
    assert ran.code == 4 and [row["status"] for row in ran.json["netting_sets"]] == ["error", "ok"]


def test_strict_does_not_fail_a_set_for_having_no_counterparty(desk):
    (row,) = sets_of(desk, {"swap": SWAP}, options={"strict": True, "paths": 1024}, **CREDIT).values()
    assert row["status"] == "ok" and "it has no CVA" in row["warnings"][0]


def test_paths_at_a_bound_warn_only_the_sets_that_are_still_alive(desk):
    market = flat_market(end=30, tenor="1Y", vol=0.4)
    sets = exposure(desk, {"short": SWAP, "long": SWAP | {"end": 30}}, market, dates=[0.6, 25.4])
    assert "rates reached a limit" in sets["long"]["warnings"][0]
    assert sets["short"]["warnings"] == sets["short"]["deals"][0]["warnings"] == []


def test_a_curve_that_cannot_be_bootstrapped_fails_only_its_sets(desk):
    inverted = {"recovery": "40%", "cds_spreads": {"1Y": "900bp", "2Y": "9bp"}}
    parties = CREDIT["counterparties"] | {"B": inverted, "C": inverted}
    path, credit = book(desk, {"a": SWAP | OF_A, "b": SWAP | {"counterparty": "B"}}, counterparties=parties)
    ran = lmm("exposure", path, "--credit", credit, "--paths", 64, "--format", "json")
    sound, failed = ran.json["netting_sets"]
    assert ran.code == 4 and sound["cva"] > 0 and "counterparties.B.cds_spreads.2Y" in failed["error"]
    assert "netting set b: " in ran.err and "(no deal here needs it)" in ran.json["warnings"][-1]
    path, credit = book(desk, {"b": SWAP | {"counterparty": "B"}}, counterparties=parties)
    assert lmm("exposure", path, "--credit", credit, "--paths", 64).code == 2


@pytest.mark.parametrize("stage", ["fit", "paths"])
def test_a_deal_that_runs_out_of_memory_fails_alone(desk, monkeypatch, stage):
    def short_of_memory(work, deals_in):
        def guarded(*arguments):
            if any(deal.product.payment_times.max() > 4.5 for deal in deals_in(*arguments)):
                raise MemoryError
            return work(*arguments)

        return guarded

    ends_sooner = {"end": 4}
    deals = {"first": SWAP | ends_sooner} | in_set("split", swap=SWAP | ends_sooner, option=BERMUDAN | ends_sooner)
    deals |= in_set("spoilt", greedy=CAP, other=SWAP | ends_sooner)
    if stage == "fit":
        job, deals_in = training._FittingJob, lambda _, deals: deals
    else:
        job, deals_in = NettingJob, lambda job, *_: [deal for each in job.netting_sets for deal in each.deals]
    monkeypatch.setattr(job, "__call__", short_of_memory(job.__call__, deals_in))
    sets = sets_of(desk, deals, options={"paths": 256})
    greedy, other = sets["spoilt"]["deals"]
    assert [row["status"] for row in sets.values()] == ["ok", "ok", "error"] and other["status"] == "ok"
    assert "memory" in greedy["error"] and "greedy" in greedy["error"]


def test_many_dates_and_margin_periods_keep_to_the_budget(desk, monkeypatch):
    """The budget is cut to suit a small book. Each set is then held to its own run."""
    budget = 24 * 2**20
    monkeypatch.setattr(profiles, "BLOCK_BYTES", budget)
    deals = {f"swap {place}": SWAP | {"start": 0, "end": 10 - place / 4} for place in range(16)}
    terms = {name: {"collateral": {"margin_period": f"{5 + place % 2}D"}} for place, name in enumerate(deals)}
    run = partial(exposure, desk, market=flat_market(end=10), options={"paths": 64}, dates={"every": "1W"})
    alone = run({"swap 1": deals["swap 1"]}, netting_sets=terms)["swap 1"]
    tracemalloc.start()
    together = run(deals, netting_sets=terms)["swap 1"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * budget
    assert np.mean(column(together, "epe")[:400]) == pytest.approx(np.mean(column(alone, "epe")[:400]), rel=0.03)


def test_a_margin_period_from_a_ratchets_fixing_warns(desk):
    """A little later the next caplet is near the money, and moves by about half of its rate's move."""
    ratchet = {"a": {"type": "ratchet_cap", "notional": 10_000, "start": 1, "end": 4, "spread": 0}}
    terms = {"a": {"collateral": {"margin_period": "2W"}}}
    (warning,) = exposure(desk, ratchet, dates=[1, 2], netting_sets=terms)["a"]["warnings"]
    assert "a ratchet is set on 2 dates, from 1" in warning
    later = exposure(desk, ratchet, dates=[1.1, 2.1], netting_sets=terms)["a"]
    deviation = 0.5 * 10_000 * discount(4) * 0.04 * 0.2 * math.sqrt(14 / 365)
    assert later["warnings"] == []
    assert later["profile"][2]["epe"] == pytest.approx(deviation / math.sqrt(2 * math.pi), rel=0.15)
