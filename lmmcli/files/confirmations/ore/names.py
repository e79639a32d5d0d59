"""ORE's names, and what each is in lmm."""

from typing import TypeVar

from lmmcli.market.dates.conventions import BusinessDay

T = TypeVar("T")


def _by_spelling(table: dict[T, str]) -> dict[str, T]:
    return {spelling: ours for ours, spellings in table.items() for spelling in spellings.split("|")}


DESCRIPTIVE = {
    "AdditionalFields": "*",
    "NettingSetDetails": "AgreementType CallType InitialMarginType LegalEntityId",
    "PortfolioIds": "PortfolioId",
    "@name": "",  # of a schedule
    "PayOffAtExpiry": "",  # it has no meaning for an option on a swap,
    "OptionType": "",  # and nor has this: the legs say who pays
}

MAY_BE_EMPTY = {
    *("ExercisePrices", "Indexings", "SettlementData", "LastRecentPeriod", "LastRecentPeriodCalendar", "TradeActions"),
    *("PaymentDates", "PaymentSchedule", "LastPeriodDayCounter", "NotionalPaymentLag", "ScheduleData", "Amortizations"),
}
"""Terms that lmm lacks, or lacks on some legs, and that say nothing when they are empty."""

REFUSED = {
    "Indexings": "amounts that follow an index, as in non-deliverable settlement, are not modelled",
    "SettlementData": "settlement in another currency than the flow's own is not modelled",
    "LastRecentPeriod": "an overnight rate over another period than the coupon's own is not modelled",
    **dict.fromkeys(("CPILegData", "YYLegData", "InflationSwapData"), "inflation is not modelled"),
    "FlexiSwapData": "a swap whose notional one party may choose is not modelled",
    "BalanceGuaranteedSwapData": "a notional that follows a pool's prepayments is not modelled",
}

BUSINESS_DAYS: dict[str, BusinessDay] = _by_spelling(
    {
        "following": "F|Following",
        "modified_following": "MF|ModifiedFollowing|Modified Following|MODIFIEDF|MODFOLLOWING",
        "preceding": "P|Preceding",
        "modified_preceding": "MP|ModifiedPreceding|Modified Preceding|MODIFIEDP",
        "unadjusted": "U|Unadjusted|INDIFF|NONE",
    }
)

DAY_COUNTS = _by_spelling(
    {
        "ACT/360": "A360|ACT/360|Actual/360",
        "ACT/365F": "A365|A365F|ACT/365|ACT/365.FIXED|Actual/365 (Fixed)",
        "ACT/ACT": "ACT|ACT/ACT|ActActISDA|ACT/ACT.ISDA|Actual/Actual (ISDA)|ActualActual (ISDA)",
        "ACT/ACT-ICMA": "ActActISMA|ActActICMA|ACT/ACT.ISMA|ACT/ACT.ICMA|Actual/Actual (ISMA)|Actual/Actual (ICMA)",
        "ACT/ACT-AFB": "ActActAFB|ACT/ACT.AFB|ACT29|Actual/Actual (AFB)",
        "30U/360": "30/360|T360|30U/360|30US/360|30/360 US|30/360 (US)",
        "30/360": "30/360 (Bond Basis)",
        "30E/360": "30E/360|30E/360 (Eurobond Basis)|30E/360.ICMA",
        "30E/360-ISDA": "30E/360.ISDA|30E/360E|30/360 (German)",
        "NL/365": "NL/365|Actual/365 (No Leap)|Act/365 (NL)",
        "ACT/364": "A364|ACT/364|Actual/364",
        "BUS/252": "BUS/252|Business/252",
        "SIMPLE": "Simple",
        "1/1": "1/1",
    }
)

CALENDARS = _by_spelling(
    {
        "UnitedStates-Settlement": "US|USD|USA|US-SET|NYB|USNY|US settlement",
        "UnitedStates-LiborImpact": "US with Libor impact",
        "US-GOVT": "US-GOV",
        "US-NYSE": "XNYS|New York stock exchange",
        "TARGET": "TGT",
        "UK": "LNB|GBR|XLON|UK settlement",
        "JP": "TKB|JPN",
        "CH": "ZUB|CHE",
        "CA": "TRB|CAN",
        "AU": "SYB|AUS",
        "China-IB": "CN-IB",
        "China-SSE": "CN|CNY|CNH|CHN",
    }
)
"""Those that lmm does not know by the same name, or knows as another calendar."""

OVERNIGHT = {
    "USD-SOFR": ("SOFR", "SOFR"),
    "USD-FEDFUNDS": ("FED-FUNDS", "US-FED"),
    "EUR-ESTER": ("ESTR", "TARGET"),
    "EUR-ESTR": ("ESTR", "TARGET"),
    "EUR-EONIA": ("EONIA", "TARGET"),
    "GBP-SONIA": ("SONIA", "UK"),
    "JPY-TONAR": ("TONA", "JP"),
    "CHF-SARON": ("SARON", "CH"),
    "CHF-TOIS": ("TOIS", "CH"),
    "CAD-CORRA": ("CORRA", "CA"),
    "AUD-AONIA": ("AONIA", "AU"),
    "BRL-CDI": ("CDI", "BR"),
}
"""Each rate's name and its calendar."""

FAMILIES = {"EURIB": "EURIBOR", "BA": "CDOR"}

SETTLEMENT_METHODS = {
    "PhysicalOTC": "physical",
    "PhysicalCleared": "physical",
    "ParYieldCurve": "cash",
    "CollateralizedCashPrice": "collateralized_cash",
}

POSITIONS = {"Long": 1, "L": 1, "Short": -1, "S": -1}
