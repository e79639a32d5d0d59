"""Each kind of input, moved through a history: a day's P&L is that of today's file, edited by the same move."""

from functools import partial

import pytest

import lmmcli
from tests.pipeline.test_sharing import same_on_workers  # noqa: F401

FEW = {"paths": 1024, "training_paths": 1024}
DAYS, TODAY = ("2026-02-03", "2026-02-04", "2026-02-05"), "2026-03-11"
TERMS = {"notional": 1e7, "start": "2027-03-15", "end": "2030-03-15"}
SWAPTION = {"id": "otm", "type": "swaption", "side": "payer", "strike": "3.5%", "position": "short", **TERMS}
NOTE = {"id": "note", "type": "callable_note", "coupon": {"type": "fixed", "rate": "4%"}, "credit_spread": "ACME"}
NOTE |= TERMS | {"call": {"first": "2028-03-15"}}
FORWARD = {"id": "forward", "type": "fx_forward", "side": "buy", "notional": 1e7, "strike": 0.9, "expiry": "2026-12-15"}
GIVEN = {"volatility": {"type": "constant", "value": 0.1}, "factors": 1, "shift": 0.04}


def currency(day, index="EURIBOR-6M", rate=0.025, **keys):
    grid = {"tenor": "6M", "end": "5Y"}
    return {"valuation_date": day, "index": index, "grid": grid, "curve": {"zero_rates": rate}, "model": GIVEN} | keys


def sabr(day, move):
    cube = {"type": "sabr", "shift": 0.02, "tenors": ["1Y", "3Y"], "beta": 0.5, "rho": -0.15 + move / 20, "nu": 0.35}
    cube["alpha"] = {"1Y": [0.042, 0.04 + move / 1000], "2Y": [0.039, 0.037]}
    model = {"factors": 1, "shift": 0.03}
    return currency(day, rate=0.025 + move / 2000, volatilities={"swaptions": cube}, model=model)


def credit(day, move):
    return currency(day, credit_curves={"ACME": {"1Y": 0.008, "5Y": 0.012 + move / 1000}})


def outrights(day, move):
    correlations = {"domestic_foreign": 0.3, "fx_domestic": -0.1, "fx_foreign": 0.1}
    fx = {"spot": 0.9 * 1.01**move, "volatility": 0.08, "correlations": correlations}
    fx["forwards"] = {"6M": 0.891 * 1.011**move, "1Y": 0.883 * 1.013**move}
    return {"domestic": currency(day), "foreign": currency(day, "SOFR", 0.04), "fx": fx}


@pytest.mark.parametrize(("market", "deal"), [(sabr, SWAPTION), (credit, NOTE), (outrights, FORWARD)])
def test_a_day_is_an_edited_market(market, deal):
    price = partial(lmmcli.price, [deal], threads=1, **FEW)
    history = [market(day, move) for day, move in zip(DAYS, (0, 1, 0), strict=True)]
    (total,) = price(market=market(TODAY, 0), scenarios={"history": history, "quantile": "50%"})["totals"]
    days = {day["date"]: day for day in total["worst_days"]}
    for day, move in zip(DAYS[1:], (1, -1), strict=True):
        edited = price(market=market(TODAY, move))["totals"][0]["price"]
        assert days[day]["pnl"] == pytest.approx(edited - total["price"], rel=0.02)
        assert days[day]["estimate"] == pytest.approx(edited - total["price"], rel=0.15)


def test_what_a_fit_does_not_see_is_not_fitted_again():
    market = sabr(TODAY, 0) | {"credit_curves": {"ACME": "1%"}}
    scenarios = [{"name": "none", "from": market, "to": market}, {"name": "credit", "credit_curves": "1%"}]
    (row,) = lmmcli.price([SWAPTION], market=market, scenarios=scenarios, threads=1, **FEW)["results"]
    assert [each["pnl"] for each in row["scenarios"]] == pytest.approx([0, 0], abs=1e-7)


def test_workers_read_the_history_and_solve_to_the_same_digits(desk, same_on_workers):  # noqa: F811
    for day, move in zip(DAYS, (0, 1, -1), strict=True):
        desk.write(f"days/{day}.yaml", credit(day, move) | {"curve": {"zero_rates": 0.025 + move / 1000}})
    desk.write("days/deals.yaml", {"deals": [SWAPTION]})
    deals = [NOTE | {"solve": {"for": "coupon.rate"}}, SWAPTION | {"solve": {"for": "strike", "price": -1e5}}]
    scenarios = {"history": str(desk.folder / "days"), "quantile": "50%"}
    call = partial(lmmcli.price, deals, market=credit(TODAY, 0), scenarios=scenarios, group_by=["type"], paths=256)
    result = same_on_workers(partial(call, training_paths=256))
    assert result["results"][1]["price"] == pytest.approx(-1e5, abs=result["results"][1]["std_error"])
    assert len(result["totals"][0]["worst_days"]) == 2
