"""ISDA's and ORE's published examples, against facts that were worked out without lmm."""

import os
from pathlib import Path

import pytest
import yaml

from lmmcli import InputError
from tests.confirmations.markets import legs_of, market, priced, two_currencies
from tests.support import ROOT

TRADES = Path(os.environ.get("LMM_PUBLIC_TRADES", ROOT.parent / "shared" / "trades"))
pytestmark = pytest.mark.skipif(not TRADES.is_dir(), reason="LMM_PUBLIC_TRADES does not name the public trades")


def expected(name):
    return yaml.safe_load((TRADES / "expected.yaml").read_text("utf-8"))[name]


def fpml(name, on):
    facts = expected(f"fpml/ird-{name}.xml")
    (row,) = priced(TRADES / f"fpml/ird-{name}.xml", on, party=facts["us"])
    return facts, row


def agrees(period, facts):
    return all(
        fact is None or value == (fact if isinstance(fact, str) else pytest.approx(fact, abs=0.02))
        for value, fact in zip(period, facts, strict=True)
    )


def labelled(row, word):
    return {flow["label"]: flow["price"] for flow in row["flows"] if word in flow["label"]}


YEN = market("1994-12-01", "JPY", "JPY-LIBOR-6M", rate=0.0001)
DOLLARS = market("1994-12-01", "USD", "USD-LIBOR-6M", rate=0.0001)
FPML = [
    ("ex01-vanilla-swap", market("1994-12-01", "EUR", "EUR-LIBOR-6M"), []),
    ("ex02-stub-amort-swap", market("1994-12-01", "EUR", "EUR-LIBOR-6M"), ["EUR-LIBOR-4M"]),
    ("ex03-compound-swap", market("2000-04-03", "USD", "USD-LIBOR-3M"), ["Rounding", "2002-05-06", "2002-05-06"]),
    ("ex04-arrears-stepup-fee-swap", market("2000-04-03", "USD", "USD-LIBOR-3M"), []),
    ("ex06-xccy-swap", two_currencies(YEN, DOLLARS, 100), []),
    ("ex06-xccy-swap", two_currencies(DOLLARS, YEN, 0.01), []),
    ("ex07b-ois-swap", market("2023-02-01", "USD", "SOFR"), []),
    ("ex12-euro-swaption-straddle-cash", market("2000-08-01", "EUR", "EURIBOR-6M"), []),
    ("ex20-euro-cancel-swap", market("2001-08-01", "EUR", "EURIBOR-6M"), []),
    ("ex24-collar", market("2001-05-02", "EUR", "EURIBOR-6M"), []),
]


@pytest.mark.parametrize(("name", "on", "warned_of"), FPML, ids=[case[0] for case in FPML])
def test_fpml_periods(name, on, warned_of):
    facts, row = fpml(name, on)
    legs = legs_of(row)
    assert len(legs) == len(facts["legs"])
    for leg in facts["legs"]:
        assert any(len(own) == len(leg["periods"]) and all(map(agrees, own, leg["periods"])) for own in legs), leg
    assert len(row["warnings"]) == len(warned_of)
    assert all(word in warning for word, warning in zip(warned_of, row["warnings"], strict=True))
    for payment in facts.get("payments", []):
        (value,) = labelled(row, f"premium {payment['date']}").values()
        assert value == pytest.approx(payment["amount"] * (1 if payment["to"] == "us" else -1), rel=0.01)
    if day := facts.get("expiry"):
        assert labelled(row, day)
    if "decision" in facts:
        assert facts["decision"] in str(row["exercise"])


def test_fpml_principals():
    facts, row = fpml("ex06-xccy-swap", two_currencies(YEN, DOLLARS, 100))
    for day, currency, amount in facts["principals_to_us"]:
        (value,) = labelled(row, f"{'domestic' if currency == 'JPY' else 'foreign'} principal {day}").values()
        assert value == pytest.approx(amount * (1 if currency == "JPY" else 100), rel=0.001)


def test_fpml_fra():
    on = market("1991-07-16", "CHF", "CHF-LIBOR-6M", rate=0.000001, fixings={"1991-07-15": "5%"})
    facts, row = fpml("ex08-fra", on)
    assert row["price"] == pytest.approx(facts["settlement_if_fixed_at_5pct"], abs=0.01)
    ((period,),) = legs_of(row)
    assert period[:5] == [facts[key] for key in ("start", "end", "payment_date", "notional", "fixing_date")]


@pytest.mark.parametrize(("rate", "sign", "strikes"), [(0.09, 1, "cap_strikes"), (0.02, -1, "floor_strikes")])
def test_fpml_collar_is_long_the_cap_and_short_the_floor(rate, sign, strikes):
    facts, row = fpml("ex24-collar", market("2001-05-02", "EUR", "EURIBOR-6M", rate=rate))
    assert sign * row["price"] > 0
    for place, period in enumerate(row["periods"]):
        assert period["rate"] == pytest.approx(period["index_rate"] - facts[strikes][place // 2])


@pytest.mark.parametrize(
    "name",
    [
        "fpml/ird-ex29-non-deliverable-settlement-swap.xml",
        "fpml/ird-ex45-rfr-compound-swap-lookback.xml",
        "ore/IR_OIS_Swap.xml",
    ],
)
def test_refusals(name):
    facts = expected(name)
    with pytest.raises(InputError, match=rf"xml:\d+: {facts['outcome'].removeprefix('refuse by name: ')}: "):
        priced(TRADES / name, YEN, party=facts.get("us"))


def euros(*others, **more):
    fixings = {"2024-08-19": "3.408%", "2024-10-09": "3.047%", "2024-10-17": "3.036%", "2025-01-23": "2.586%"}
    return market("2025-02-10", "EUR", "EURIBOR-6M", *others, years=31, fixings=fixings, **more)


LIBOR = market("2025-02-10", "USD", "USD-LIBOR-6M", fixings={"2025-01-23": 0.0471947279})
ORE = {
    "IR_Swap_Vanilla": euros(),
    "IR_Swap_Amortising": market("2025-02-10", "GBP", "GBP-LIBOR-6M", years=14, fixings={"2024-10-18": 0.0496153527}),
    "IR_Swap_Custom_Fixings": euros("ESTR"),
    "IR_Cap_on_IBOR": euros(),
    "IR_Swaption_Bermudan": euros("EURIBOR-3M"),
    "IR_Swap_CMS_Spread_Option": euros(
        swap_rate_fixings={"10Y": {"2024-10-17": "2.424%"}, "2Y": {"2024-10-17": "2.4%"}}
    ),
    "IRFX_Cross_Currency_Swap_rebalancing": two_currencies(
        euros(), LIBOR, 0.97, fixings={"2025-01-23": 0.959508731529}
    ),
}


@pytest.mark.parametrize("name", ORE)
def test_ore_periods(name):
    trades = expected(f"ore/{name}.xml")["trades"]
    for row, trade in zip(priced(TRADES / f"ore/{name}.xml", ORE[name]), trades, strict=True):
        assert (row["id"], row["warnings"]) == (trade["id"], [])
        for leg in trade["legs"]:
            facts = [*leg["first"], leg["last"]]
            alike = [own for own in legs_of(row) if len(own) == leg["periods_left"]]
            assert any(all(map(agrees, [*own[:3], own[-1]], facts)) for own in alike), leg
