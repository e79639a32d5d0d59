"""FpML's names, and what each is in lmm."""

from lmmcli.market.dates.conventions import BusinessDay, Roll

_REFERENCE = "partyReference accountReference @href"
_TIME = "hourMinuteTime businessCenter"
_SOURCE = "rateSource rateSourcePage rateSourcePageHeading"

DESCRIPTIVE = {
    # The message, the parties and their records.
    **dict.fromkeys(("header", "party", "account", "onBehalfOf", "tradingEvent", "documentation", "approvals"), "*"),
    **dict.fromkeys(("partyTradeInformation", "tradeSummary", "originatingPackage", "originatingTradeId"), "*"),
    **dict.fromkeys(("@id", "@fpmlVersion", "@expectedBuild", "@actualBuild", "validation", "isCorrection"), ""),
    **dict.fromkeys(("correlationId", "parentCorrelationId", "sequenceNumber", "originatingEvent"), ""),
    **dict.fromkeys(("tradeDate", "clearedDate", "governingLaw", "calculationAgentBusinessCenter"), ""),
    "partyTradeIdentifier": f"{_REFERENCE} issuer tradeId versionedTradeId version effectiveDate linkId blockTradeId",
    **dict.fromkeys(("payerAccountReference", "receiverAccountReference", "brokerPartyReference"), "@href"),
    **dict.fromkeys(("buyerAccountReference", "sellerAccountReference", "determiningParty", "hedgingParty"), "@href"),
    "calculationAgent": "calculationAgentPartyReference calculationAgentParty @href",
    # Labels.
    **dict.fromkeys(("productType", "productId", "primaryAssetClass", "secondaryAssetClass", "assetClass"), ""),
    **dict.fromkeys(("embeddedOptionType", "optionType", "paymentType", "premiumType"), ""),
    "legIdentifier": "legId version",
    "settlementInformation": "*",
    # Times of day, notices, and where a rate is looked up.
    **dict.fromkeys(("earliestExerciseTime", "latestExerciseTime", "expirationTime"), _TIME),
    "cashSettlementValuationTime": _TIME,
    "exerciseNotice": f"{_REFERENCE} exerciseNoticePartyReference businessCenter",
    **dict.fromkeys(("followUpConfirmation", "limitedRightToConfirm", "splitTicket", "fallbackExercise"), ""),
    "fxSpotRateSource": f"primaryRateSource secondaryRateSource fixingTime {_SOURCE} {_TIME}",
    "settlementRateSource": f"informationSource {_SOURCE} cashSettlementReferenceBanks referenceBank referenceBankId",
    "cashSettlementReferenceBanks": "referenceBank referenceBankId referenceBankName",
    "clearedPhysicalSettlement": "",
    "predeterminedClearingOrganizationPartyReference": "@href",
    "mutuallyAgreedClearinghouse": "identifier name @href partyReference",
    # What `cashflows` work out from the terms and the fixings.
    "forecastPaymentAmount": "currency amount",
    **dict.fromkeys(("presentValueAmount", "presentValuePrincipalExchangeAmount"), "currency amount"),
    **dict.fromkeys(("discountFactor", "forecastAmount", "forecastRate", "calculatedRate", "dayCountYearFraction"), ""),
    **dict.fromkeys(("observationWeight", "observedRate", "treatedRate", "treatedForecastRate", "resetDate"), ""),
    "fxLinkedNotionalAmount": "adjustedFxSpotFixingDate observedFxSpotRate notionalAmount",
}

REFUSED = {
    "nonDeliverableSettlement": "settlement in another currency than the flow's own is not modelled",
    "observationCapRate": "a cap on each daily rate is not modelled",
    "observationFloorRate": "a floor on each daily rate is not modelled",
    "fallbackRate": "a rate that falls back on another is not modelled; book the trade on the rate that it pays now",
    "rateTreatment": "a rate that is turned into another kind of yield is not modelled",
    "inflationRateCalculation": "inflation is not modelled",
    "discounting": "a coupon that is discounted and paid in advance is not modelled, except as a FRA",
    "stubAmount": "a stub of an agreed amount is not modelled; give it as a stubRate",
}

BUSINESS_DAYS: dict[str, BusinessDay] = {
    "NONE": "unadjusted",
    "NotApplicable": "unadjusted",
    "FOLLOWING": "following",
    "MODFOLLOWING": "modified_following",
    "PRECEDING": "preceding",
    "MODPRECEDING": "modified_preceding",
}

WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")

ROLLS: dict[str, Roll | None] = {
    **{str(day): day for day in range(1, 31)},
    "EOM": "end_of_month",
    "IMM": "imm",
    **dict.fromkeys(("NONE", *WEEKDAYS)),
}

STUBS = {
    "ShortInitial": "short_front",
    "ShortFinal": "short_back",
    "LongInitial": "long_front",
    "LongFinal": "long_back",
}

DAY_COUNTS = {
    **{name: name for name in ("ACT/360", "30/360", "30E/360", "BUS/252", "1/1")},
    "ACT/365.FIXED": "ACT/365F",
    "ACT/ACT.ISDA": "ACT/ACT",
    "ACT/365.ISDA": "ACT/ACT",
    "ACT/ACT.ICMA": "ACT/ACT-ICMA",
    "ACT/ACT.ISMA": "ACT/ACT-ICMA",
    "ACT/ACT.AFB": "ACT/ACT-AFB",
    "30E/360.ISDA": "30E/360-ISDA",
}

COMPOUNDING = {"None": "none", "Flat": "flat", "Straight": "compound", "SpreadExclusive": "spread_exclusive"}

AVERAGING = {"Weighted": "simple", "Unweighted": "unweighted"}

DAILY_METHODS = {"Compounding": "compound", "CompoundedIndex": "compound", "Averaging": "simple"}

DEFAULT_OFFSET_DAYS = 5
"""Of a lookback, a shift or a lockout that gives no number, by ISDA's 2021 definitions."""

CASH_METHODS = {
    "parYieldCurveUnadjustedMethod": "cash",
    "parYieldCurveAdjustedMethod": "cash",
    "collateralizedCashPriceMethod": "collateralized_cash",
    "cashPriceMethod": "collateralized_cash",
    "cashPriceAlternateMethod": "collateralized_cash",
    "zeroCouponYieldAdjustedMethod": "collateralized_cash",
}

# Indexes, by what follows the currency and precedes any of the SUFFIXES.
OVERNIGHT = {
    **{name: name for name in ("SOFR", "SONIA", "EONIA", "SARON", "TONA", "CORRA", "AONIA", "SORA", "SWESTR", "NOWA")},
    **{name: name for name in ("DESTR", "HONIA", "THOR", "NZIONA", "ZARONIA", "TOIS", "CDI", "POLONIA", "CZEONIA")},
    "WMBA-SONIA": "SONIA",
    "EuroSTR": "ESTR",
    "Federal Funds": "FED-FUNDS",
}
TERM_FAMILIES = {
    "BA-CDOR": "CDOR",
    "BBR-BBSW": "BBSW",
    "BBR-FRA": "BKBM",
    "CNREPOFIX=CFXS": "REPOFIX",
    "CME Term SOFR": "SOFR",
    "SOFR CME Term": "SOFR",
}
WEEKLY = {"SIFMA Municipal Swap Index": "SIFMA", "Municipal Swap Index": "SIFMA"}
SUFFIXES = (
    r"([- ](Reuters|Telerate|Bloomberg|BBA|SIDE|Banxico|DTIBOR01|17097|NIBR|OIBOR|DKNA13|HKAB|SAFEX|WIBO|PRBO|H\.15|"
    r"OIS|COMPOUND|Compounded Index|ICE Compounded Index))*"
)
SWAP_RATE = r".*(Swap Rate|-CMS\b).*"
