"""FpML that is priced only with a warning, or refused. Each names the element at fault."""

import pytest

from tests.confirmations import fpml_samples as f
from tests.confirmations.markets import priced
from tests.confirmations.test_fpml import EUROS


def listing(match, **period):
    return {"cashflowsMatchParameters": match, "paymentCalculationPeriod": {"calculationPeriod": period}}


WARNED = {
    "earlyTerminationProvision": f.swap(earlyTerminationProvision={"mandatoryEarlyTermination": ""}),
    "finalRateRounding": f.swap(f.floating(rate={"finalRateRounding": {"roundingDirection": "Up", "precision": 5}})),
    "partialExercise": f.swaption(f.european("2026-03-12", partialExercise={"minimumNotionalAmount": 1})),
    "automaticExercise": f.swaption(
        f.european("2026-03-12"), exerciseProcedure={"automaticExercise": {"thresholdRate": 0.001}}
    ),
    "feePaymentDate": f.swaption(
        f.european(
            "2026-03-12", exerciseFee=f.parties("us") | {"feeAmount": 5, "feePaymentDate": f.offset(9, "exercise")}
        )
    ),
    "notionalAmount": f.swap(f.fixed(end="2027-03-16", cashflows=listing(True, notionalAmount=100_000))),
    "calculationPeriodDates": f.swap(f.fixed(every="28D", roll="NONE")),
    "weeklyRollConvention": f.swap(
        f.floating(
            "EUR-SIFMA Municipal Swap Index",
            None,
            end="2027-03-16",
            rate={"averagingMethod": "Weighted"},
            resets={"resetFrequency": f.length("1W", weeklyRollConvention="THU")},
        )
    ),
}


@pytest.mark.parametrize("name", WARNED)
def test_what_is_priced_with_a_warning(desk, name):
    path = desk.write("trade.xml", f.confirmation(WARNED[name]))
    (row,) = priced(path, EUROS, party="us", strict=True)
    assert row["status"] == "error" and name in row["error"] and "--strict" in row["error"]


SECOND_CALENDAR = {"offsetDays": 2, "additionalBusinessDays": {"businessCenters": {"businessCenter": "GBLO"}}}
REFUSED = {
    "nonDeliverableSettlement": f.swap(
        f.fixed(settlementProvision={"nonDeliverableSettlement": {"referenceCurrency": "EUR"}})
    ),
    "settlementCurrency": f.swap(f.fixed(settlementProvision={"settlementCurrency": "USD"})),
    "observationFloorRate": f.swap(f.overnight(observationFloorRate=0)),
    "additionalBusinessDays": f.swap(f.overnight(observationShift=SECOND_CALENDAR)),
    "resetRelativeTo": f.swap(f.floating("EUR-EuroSTR-COMPOUND", None)),
    "fallbackRate": f.swap(f.floating(rate={"fallbackRate": {"floatingRateIndex": "EUR-EuroSTR"}})),
    "rateTreatment": f.swap(f.floating(rate={"rateTreatment": "BondEquivalentYield"})),
    "floatingRateIndex": f.swap(f.floating("USD-LIBOR-BBA")),
    "payRelativeTo": f.swap(f.fixed(payments={"payRelativeTo": "CalculationPeriodStartDate"})),
    "cashflowsMatchParameters": f.swap(f.fixed(cashflows=listing(False, notionalAmount=1))),
    "extendibleProvision": f.swap(cancelableProvision="", extendibleProvision=""),
    "inflationRateCalculation": f.swap(f.fixed(terms={"inflationRateCalculation": {"inflationLag": 3}})),
    "rollConvention": f.swap(f.fixed(every="1W", roll="THU", end="2026-06-15")),
    "resetFrequency": f.swap(f.floating(resets={"resetFrequency": f.length("1Y")})),
    "averagingMethod": f.swap(
        f.floating("EUR-EuroSTR", None, rate={"averagingMethod": "Weighted"}, resets={"resetRelativeTo": None})
    ),
    "floatingRateMultiplierSchedule": f.swap(
        f.floating(paid="1Y", rate={"floatingRateMultiplierSchedule": f.steps(2)}, terms={"compoundingMethod": "Flat"})
    ),
    "creditDefaultSwap": {"creditDefaultSwap": {"generalTerms": ""}},
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_has_its_name_and_line_and_the_other_trade_goes_on(desk, name):
    text = f.confirmation(REFUSED[name], f.swap())
    refused, other = priced(desk.write("trades.xml", text), EUROS, party="us")
    line = text.count("\n", 0, text.index(f"<{name}>")) + 1
    assert f"trades.xml:{line}: {name}: " in refused["error"] and other["status"] == "ok"
