"""The days, fees and settlement of an FpML option."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal

from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.fpml import names
from lmmcli.files.confirmations.fpml.cashflows import check_events
from lmmcli.files.confirmations.fpml.dates import Offset, adjusted, adjustment, listed
from lmmcli.files.confirmations.rights import Right, entry_days, notional_on
from lmmcli.files.confirmations.schedules import Layout
from lmmcli.files.confirmations.streams import Stream

_STYLES = ("europeanExercise", "bermudaExercise", "americanExercise")


def exercise_of(option: Node) -> Node:
    return next(filter(None, map(option.find, _STYLES)), None) or option.need(_STYLES[0])


def decisions_of(exercise: Node, streams: Sequence[Stream]) -> list[date]:
    if exercise.name == "bermudaExercise":
        return _several(exercise.need("bermudaExerciseDates"), streams, exercise, [])
    ends = ("commencementDate", "expirationDate") if exercise.name == "americanExercise" else ("expirationDate",)
    return [adjusted(exercise.need(name)) for name in ends]


def right(option: Node, position: int, streams: Sequence[Stream], sign_of: Callable[[Node], int]) -> Right:
    """`sign_of` tells whether we receive a payment."""
    exercise = exercise_of(option)
    decisions = decisions_of(exercise, streams)
    check_events(option, decisions)
    is_american = exercise.name == "americanExercise"
    effects = decisions
    relevant = exercise.find("relevantUnderlyingDate")
    if relevant:
        effects = _several(relevant, streams, exercise, decisions)
        start = min(stream.layout.days[0] for stream in streams)
        if option.name == "swaption" and effects[0] < start:
            relevant.warn("term-assumed", f"an exercise before {start} enters the swap that starts on that day")
        if is_american and len(effects) == 1:  # every decision has the one effect, so the last day is the best
            decisions, is_american = decisions[-1:], False
        elif is_american and relevant.need("relativeDates/dateRelativeTo").target() not in exercise.walk():
            raise relevant.refused("an American exercise must take effect on one date, or some days after it is made")
        if len(effects) == 1:
            effects *= len(decisions)
        if len(effects) != len(decisions):  # each decision is for the next of the days listed
            effects = [next((day for day in effects if day >= decision), effects[-1]) for decision in decisions]
    for name in ("partialExercise", "multipleExercise"):
        if part := exercise.find(name):
            part.leave_out("the option is exercised in whole or not at all, which is worth the same")
    if procedure := option.find("exerciseProcedure"):
        procedure.find("manualExercise")
        if automatic := procedure.find("automaticExercise"):
            threshold = automatic.need("thresholdRate").number()
            automatic.warn(
                "term-left-out", f"the option is exercised whenever that pays, with no threshold of {threshold}"
            )
    held = Right(exercise, position, decisions, effects, is_american, cuts_periods=relevant is not None)
    return replace(held, fees=_fees(held, streams, sign_of))


def _several(node: Node, streams: Sequence[Stream], exercise: Node, decisions: list[date]) -> list[date]:
    """Listed dates; or dates that are relative to the exercise's own, or to a stream's."""
    if given := node.find("adjustableDates"):
        return listed(given)
    relative = node.need("relativeDates")
    anchor = relative.need("dateRelativeTo")
    target = anchor.target()
    layouts: list[Layout] = [stream.layout for stream in streams if target.parent is stream.node]
    if decisions and target in exercise.walk():
        days = decisions
    elif layouts and target.name in ("calculationPeriodDates", "paymentDates"):
        days = layouts[0].payments[:-1] if target.name == "paymentDates" else layouts[0].days[:-1]
        if bounds := relative.find("scheduleBounds"):
            first, last = (bounds.need(f"unadjusted{end}Date").day() for end in ("First", "Last"))
            points = layouts[0].points[-len(days) - 1 : -1]
            days = [day for day, point in zip(days, points, strict=True) if first <= point <= last]
        days = days[:: max(relative.read("periodSkip", Node.whole, 1), 1)]
    else:
        days = [adjusted(target)]
    if not days:
        raise relative.refused("this gives no date; check its bounds", "bad-value")
    further = relative.find("relativeDateAdjustments")
    days = list(map(Offset.of(relative), days))
    return list(map(adjustment(further), days)) if further else days


def _fees(held: Right, streams: Sequence[Stream], sign_of: Callable[[Node], int]) -> list[Decimal]:
    fee = held.node.find("exerciseFee") or held.node.find("exerciseFeeSchedule")
    if fee is None:
        return []
    if reference := fee.find("notionalReference"):
        reference.target()
    if paid := fee.find("feePaymentDate"):
        paid.need("dateRelativeTo").target()
        if list(map(Offset.of(paid), held.decisions)) != entry_days(streams, held):
            paid.warn("term-left-out", "the fee is paid on the day on which the exercise takes effect")
    given = next(filter(None, map(fee.find, ("feeRate", "feeAmountSchedule", "feeRateSchedule"))), None)
    given = given or fee.need("feeAmount")
    if (currency := given.find("currency")) and currency.text() != streams[0].currency:
        raise currency.refused("a fee must be in the swap's own currency")
    steps = {date.min: given.number() if given.content else given.need("initialValue").number()}
    steps |= {step.need("stepDate").day(): step.need("stepValue").number() for step in given.all("step")}
    sign = -held.position * sign_of(fee)
    fees = []
    for effect in held.effects:
        value = steps[max(day for day in steps if day <= effect)]
        fees.append(sign * value * (notional_on(streams, effect) if "Rate" in given.name else 1))
    return fees


def settlement(option: Node, held: Right, streams: Sequence[Stream]) -> str:
    """How a swaption is settled. Cash of the swap's market value is worth the same as the swap."""
    cash = option.find("cashSettlement")
    if cash is None:
        if physical := option.find("physicalSettlement"):
            _valued_at(physical, streams[0].currency)
        return "physical"
    method = next(filter(None, map(cash.find, names.CASH_METHODS)), None)
    if method is None:
        other = cash.find("midMarketValuation") or cash.find("replacementValue") or cash.need("cashPriceMethod")
        other.leave_out("the cash paid is taken to be the swap's value on the market's curves")
    else:
        _valued_at(method, streams[0].currency)
        if method.name == "parYieldCurveAdjustedMethod":
            method.warn("term-assumed", "this is priced as the unadjusted method")
    valued = cash.find("cashSettlementValuationDate")
    if valued and (valued.need("dateRelativeTo").target() not in held.node.walk() or Offset.of(valued).length.years):
        valued.leave_out("the cash is worked out on the day of the exercise")
    paid = cash.find("cashSettlementPaymentDate")
    if paid and _payment_days(paid, held) != entry_days(streams, held):
        paid.leave_out("the cash is paid on the day on which the swap would start")
    return names.CASH_METHODS[method.name] if method else "collateralized_cash"


def _payment_days(paid: Node, held: Right) -> list[date]:
    if given := paid.find("adjustableDates"):
        return listed(given)
    relative = paid.find("relativeDate")
    if relative and relative.need("dateRelativeTo").target() is held.node:
        return list(map(Offset.of(relative), held.decisions))
    return []


def _valued_at(method: Node, currency: str) -> None:
    if (paid_in := method.find("cashSettlementCurrency")) and paid_in.text() != currency:
        raise paid_in.refused(names.REFUSED["nonDeliverableSettlement"])
    if (quote := method.find("quotationRateType")) and quote.text() != "Mid":
        quote.leave_out("the swap rate is taken at mid")
    if rate := method.find("agreedDiscountRate"):
        rate.warn("term-assumed", f"the market's discount curve stands for {rate.text()}")
