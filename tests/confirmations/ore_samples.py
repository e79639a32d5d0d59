"""ORE's XML, built from its element names."""


def xml(**elements):
    """A list gives an element for each item, a mapping its children, and None nothing. Text is put in as it is."""
    parts = []
    for name, given in elements.items():
        for value in given if isinstance(given, list) else [given]:
            if isinstance(value, dict):
                attributes = "".join(f' {key[1:]}="{each}"' for key, each in value.items() if key[:1] == "@")
                inner = value.get("", "\n" + xml(**{key: each for key, each in value.items() if key[:1] not in "@"}))
                parts.append(f"<{name}{attributes}>{inner}</{name}>\n")
            elif value is not None:
                parts.append(f"<{name}>{str(value).lower() if isinstance(value, bool) else value}</{name}>\n")
    return "".join(parts)


def rules(tenor, start="2026-03-16", end="2031-03-16", **more):
    terms = {"StartDate": start, "EndDate": end, "Tenor": tenor, "Calendar": "TARGET", "Convention": "MF"}
    return {"Rules": terms | more}


def leg(kind, data, schedule, pays=False, **more):
    terms = {"LegType": kind, "Payer": pays, "Currency": "EUR", "Notionals": {"Notional": 1_000_000}}
    terms |= {"DayCounter": "A360", "PaymentConvention": "MF", "ScheduleData": schedule, f"{kind}LegData": data}
    return terms | more


def fixed(rate=0.025, schedule=None, pays=True, **more):
    return leg("Fixed", {"Rates": {"Rate": rate}}, schedule or rules("1Y"), pays, **more)


def floating(index="EUR-EURIBOR-6M", schedule=None, pays=False, terms=None, **data):
    return leg("Floating", {"Index": index} | data, schedule or rules("6M"), pays, **(terms or {}))


def trade(name, kind, **data):
    envelope = {"CounterParty": "BANK", "NettingSetId": "ISDA-1", "AdditionalFields": {"desk": "rates"}}
    return {"@id": name, "TradeType": kind, "Envelope": envelope, f"{kind}Data": data}


def swap(name, *legs):
    return trade(name, "Swap", LegData=list(legs))


def option(style, *days, position="Long", **more):
    terms = {"LongShort": position, "Style": style, "Settlement": "Physical"}
    return terms | {"ExerciseDates": {"ExerciseDate": list(days)}} | more


def portfolio(*trades):
    return xml(Portfolio={"Trade": list(trades)})
