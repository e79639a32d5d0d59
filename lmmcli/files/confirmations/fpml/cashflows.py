"""A stream's own list of its cash flows. It may hold typing slips, so it is only compared with the terms."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.fpml.dates import StreamDates
from lmmcli.files.confirmations.schedules import A_WEEK
from lmmcli.files.confirmations.streams import Stream

_SHOWN = 3
_Facts = Iterator[tuple[Node | None, date | Decimal | None]]
"""Each element that states a fact, with what the terms make it; None where they do not say."""


def check_cashflows(cashflows: Node, leg: Stream, dates: StreamDates, fixings: list[date]) -> None:
    payments = cashflows.all("paymentCalculationPeriod")
    exchanges = cashflows.all("principalExchange")
    match = cashflows.need("cashflowsMatchParameters")
    matches = match.flag()
    differences = []
    if payments and len(payments) != len(dates.paid):
        differences.append(f"they list {len(payments)} payments, and the terms give {len(dates.paid)}")
    for node, fact in (*_periods(payments, leg, dates, fixings), *_exchanges(exchanges, leg)):
        if node is None:
            continue
        given = node.day() if node.name.endswith("Date") else node.number()
        if fact is not None and given != fact:
            differences.append(f"{node.name} on line {node.line} is {given}, not {fact}")
    if not matches and (payments or differences):
        raise match.refused("the cash flows listed are not those of the terms, and only terms can be priced")
    if differences:
        more = f"; and {len(differences) - _SHOWN} more" if len(differences) > _SHOWN else ""
        cashflows.warn("cashflows-differ", f"the price follows the terms: {'; '.join(differences[:_SHOWN])}{more}")


def check_events(option: Node, decisions: list[date]) -> None:
    """An option may list its dates once more, adjusted."""
    for listed in option.all(f"{option.name}AdjustedDates"):
        listed.pass_over()
        days = [node.day() for node in listed.walk() if node.name == "adjustedExerciseDate"]
        for day in sorted(set(days) - set(decisions))[:1]:
            listed.warn("cashflows-differ", f"the terms give no exercise on {day}, and the price follows them")
        for node in listed.walk():
            node.is_read = node.name.endswith(("Date", "Dates", "Event"))


def _periods(payments: list[Node], leg: Stream, dates: StreamDates, fixings: list[date]) -> _Facts:
    paid, calculated = dates.paid, dates.calculated
    part = 0
    for row, payment in enumerate(payments):
        row = min(row, len(paid) - 1)
        yield payment.find("adjustedPaymentDate"), paid.payments[row]
        yield payment.find("unadjustedPaymentDate"), None if leg.keys["payment_lag"] else paid.points[row + 1]
        for period in payment.all("calculationPeriod"):
            part = min(part, len(calculated) - 1)
            for name, place in (("Start", part), ("End", part + 1)):
                yield period.find(f"adjusted{name}Date"), calculated.days[place]
                yield period.find(f"unadjusted{name}Date"), calculated.points[place]
            yield period.find("calculationPeriodNumberOfDays"), None
            yield period.find("notionalAmount"), None if leg.resets_to else leg.notionals[row]
            yield period.find("fixedRate"), None if leg.underlying else leg.spread[row]
            if rate := period.find("floatingRateDefinition"):
                yield rate.find("spread"), leg.spread[row] if leg.spread else Decimal(0)
                yield rate.find("floatingRateMultiplier"), leg.gearing[row] if leg.gearing else Decimal(1)
                for place, observation in enumerate(rate.all("rateObservation")):
                    yield observation.find("adjustedFixingDate"), fixings[part] if fixings and not place else None
                for kind in ("cap", "floor"):
                    strikes = [option.strikes for option in leg.options if option.kind == kind] or [getattr(leg, kind)]
                    for limit, values in zip(rate.all(f"{kind}Rate"), strikes, strict=False):
                        yield limit.find("strikeRate"), leg.plus_spread(values, -1)[row] if values else None
                        limit.read("buyer", Node.text, "")
                        limit.read("seller", Node.text, "")
            part += 1


def _exchanges(exchanges: list[Node], leg: Stream) -> _Facts:
    """An amount is positive if the stream's payer pays it."""
    principals = [] if leg.resets_to else leg.principals()
    for place, exchange in enumerate(exchanges):
        due = principals[place] if place < len(principals) else None
        unadjusted = exchange.find("unadjustedPrincipalExchangeDate")
        yield unadjusted, due.day if due and unadjusted and abs(unadjusted.day() - due.day) > A_WEEK else None
        yield exchange.find("adjustedPrincipalExchangeDate"), due.day if due else None
        nothing = None if leg.resets_to else Decimal(0)
        yield exchange.find("principalExchangeAmount"), leg.sign * due.amount if due else nothing
