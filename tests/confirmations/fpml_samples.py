"""FpML, built from its element names. We are `us`, and `them` is the counterparty."""

from tests.confirmations.ore_samples import xml


def href(name):
    return {"@href": name}


def length(text, **more):
    return {"periodMultiplier": text[:-1], "period": text[-1]} | more


def moved(rule="MODFOLLOWING", *centres):
    return {"businessDayConvention": rule, "businessCenters": {"businessCenter": list(centres or ["EUTA"])}}


def day(text, *rule):
    return {"unadjustedDate": text, "dateAdjustments": moved(*rule)}


def offset(days, anchor, *centres):
    return length(f"{days}D", dayType="Business") | moved("NONE", *centres) | {"dateRelativeTo": href(anchor)}


def parties(first, *roles):
    """`first` has the first role."""
    names = ("us", "them") if first == "us" else ("them", "us")
    return {
        f"{role}PartyReference": href(name) for role, name in zip(roles or ("payer", "receiver"), names, strict=True)
    }


def steps(first, **more):
    later = [{"stepDate": date, "stepValue": value} for date, value in more.pop("then", {}).items()]
    return {"initialValue": first, "step": later} | more


def payment(payer, amount, date, currency="EUR"):
    money = {"currency": currency, "amount": amount}
    return parties(payer) | {"paymentAmount": money, "paymentDate": day(date, "FOLLOWING")}


def stream(name, payer, every, calculation, start="2026-03-16", end="2031-03-16", roll=16, paid=None, **more):
    periods = {"@id": f"{name}-dates", "effectiveDate": day(start, "NONE"), "terminationDate": day(end)}
    periods |= {"calculationPeriodDatesAdjustments": moved()} | more.pop("periods", {})
    periods["calculationPeriodFrequency"] = length(every, rollConvention=roll)
    payments = {"calculationPeriodDatesReference": href(f"{name}-dates"), "paymentFrequency": length(paid or every)}
    payments |= {"payRelativeTo": "CalculationPeriodEndDate", "paymentDatesAdjustments": moved()}
    notional = steps(more.pop("notional", 1_000_000), currency=more.pop("currency", "EUR"), then=more.pop("then", {}))
    terms = {"notionalSchedule": {"@id": f"{name}-notional", "notionalStepSchedule": notional}}
    terms |= {"dayCountFraction": "ACT/360"} | calculation | more.pop("calculation", {})
    keys = {"calculationPeriodDates": periods, "paymentDates": payments | more.pop("payments", {})}
    return parties(payer) | keys | {"calculationPeriodAmount": {"calculation": terms}} | more


def fixed(rate=0.025, every="1Y", payer="us", terms=None, **more):
    return stream("fixed", payer, every, {"fixedRateSchedule": steps(rate)} | (terms or {}), **more)


def floating(index="EUR-EURIBOR-Reuters", tenor="6M", every="6M", payer="them", rate=None, terms=None, **more):
    resets = {"@id": "resets", "calculationPeriodDatesReference": href("floating-dates")}
    resets |= {"resetRelativeTo": "CalculationPeriodStartDate", "fixingDates": offset(-2, "resets")}
    resets |= {"resetFrequency": length(every), "resetDatesAdjustments": moved()} | more.pop("resets", {})
    calculation = {"floatingRateIndex": index, "indexTenor": tenor and length(tenor)} | (rate or {})
    terms = {"floatingRateCalculation": calculation} | (terms or {})
    return stream("floating", payer, every, terms, **{"resetDates": resets} | more)


def overnight(index="EUR-EuroSTR", **parameters):
    rate = {"calculationParameters": {"calculationMethod": "Compounding"} | parameters}
    return floating(index, None, "1Y", rate=rate, resetDates=None)


def swap(*streams, **more):
    return {"swap": {"swapStream": list(streams or (fixed(), floating()))} | more}


def european(date, **more):
    times = {"expirationTime": {"hourMinuteTime": "11:00:00", "businessCenter": "BEBR"}}
    return {"europeanExercise": {"@id": "exercise", "expirationDate": {"adjustableDate": day(date)}} | times | more}


def bermudan(*dates, **more):
    return {"bermudaExercise": {"@id": "exercise", "bermudaExerciseDates": listed(*dates)} | more}


def listed(*dates):
    return {"adjustableDates": day(list(dates), "FOLLOWING")}


def swaption(exercise, buyer="us", underlying=None, **more):
    return {"swaption": parties(buyer, "buyer", "seller") | exercise | more | (underlying or swap())}


def confirmation(*products, **more):
    trades = [
        {"tradeHeader": {"partyTradeIdentifier": {"partyReference": href("us"), "tradeId": f"T{place}"}}} | product
        for place, product in enumerate(products, 1)
    ]
    named = [{"@id": "us", "partyId": "LEI-1", "partyName": "Our Bank"}, {"@id": "them", "partyId": "LEI-2"}]
    head = {"@xmlns": "http://www.fpml.org/FpML-5/confirmation", "@fpmlVersion": "5-13"}
    return xml(dataDocument=head | {"trade": trades} | more | {"party": named})
