"""A swapStream or a capFloorStream: its amounts, step by step."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.fpml import names
from lmmcli.files.confirmations.fpml.cashflows import check_cashflows
from lmmcli.files.confirmations.fpml.dates import Offset, StreamDates, expect_reference
from lmmcli.files.confirmations.fpml.rates import floating_rate
from lmmcli.files.confirmations.streams import ByPeriod, Exchanges, Option, Payment, Stream
from lmmcli.market.dates import quantlib

_LIMITS = {"capRateSchedule": "cap", "floorRateSchedule": "floor"}
_HELD_BY = {"Receiver": 1, "Payer": -1}
_FX_SPOT_LAG = 2


def known_amounts(node: Node, pays: bool) -> list[Payment] | None:
    """The payments of a stream that states its amounts, if it is one."""
    schedule = node.find("calculationPeriodAmount/knownAmountSchedule")
    if schedule is None:
        return None
    dates = StreamDates.of(node)
    if dates.compounds:
        raise schedule.refused("known amounts must each be paid as their own period ends")
    if _exchanges(node) != Exchanges():
        raise node.need("principalExchanges").refused("a stream of known amounts has no principal", "bad-value")
    currency = schedule.need("currency").text()
    flows = zip(dates.paid.payments, by_period(schedule, dates), strict=True)
    return [Payment(node, day, -amount if pays else amount, currency) for day, amount in flows]


def stream(node: Node, pays: bool, new_end: date | None = None) -> Stream:
    dates = StreamDates.of(node, new_end)
    calculation = node.need("calculationPeriodAmount/calculation")
    keys = dates.keys | {"day_count": calculation.need("dayCountFraction").choice(names.DAY_COUNTS)}
    leg = Stream(node, pays, "", keys, dates.paid, exchanges=_exchanges(node))
    if linked := calculation.find("fxLinkedNotionalSchedule"):
        _reset_notionals(linked, leg, dates)
    else:
        schedule = calculation.need("notionalSchedule/notionalStepSchedule")
        leg.currency = schedule.need("currency").text()
        leg.notionals = by_period(schedule, dates)
        if rule := calculation.find("notionalSchedule/notionalStepParameters"):
            if not schedule.all("step"):
                raise rule.refused("this only restates the steps of the notional; list them in notionalStepSchedule")
            rule.leave_out("the notionals are those of the steps listed")
    if (settled := node.find("settlementProvision/settlementCurrency")) and settled.text() != leg.currency:
        raise settled.refused(names.REFUSED["nonDeliverableSettlement"])

    compounding = calculation.read("compoundingMethod", lambda method: method.choice(names.COMPOUNDING), "none")
    if stubs := node.find("stubCalculationPeriodAmount"):
        expect_reference(stubs, "calculationPeriodDatesReference", node.need("calculationPeriodDates"))
    fixings: list[date] = []
    if schedule_of_rates := calculation.find("fixedRateSchedule"):
        leg.spread = by_period(schedule_of_rates, dates)
        leg = _fixed(leg, calculation, dates, compounding)
    else:
        rate = calculation.need("floatingRateCalculation")
        _add_to_index(leg, rate, dates)
        if leg.is_geared and dates.compounds and compounding != "none":
            raise rate.need("floatingRateMultiplierSchedule").refused("a multiple that is compounded is not modelled")
        fixings = floating_rate(leg, rate, dates, compounding)
    if cashflows := node.find("cashflows"):
        check_cashflows(cashflows, leg, dates, fixings)
    return leg


def by_period(schedule: Node, dates: StreamDates) -> ByPeriod:
    """A schedule's value in each payment period. A step is dated by its period's unadjusted start."""
    values = [schedule.need("initialValue").number()] * len(dates.paid)
    previous = date.min
    for step in schedule.all("step"):
        day = step.need("stepDate").day()
        value = step.need("stepValue").number()
        if day <= previous:
            raise step.refused("the steps are out of order or repeated; list each once, earliest first", "bad-value")
        previous = day
        row = dates.paid.first_from(day)
        if dates.paid.days[0] < day < dates.paid.points[-1] and dates.paid.place_of(day) is None:
            if dates.compounds:
                raise step.refused("a step between two payments of a leg that compounds is not supported")
            step.warn("step-inside-period", f"no period starts on {day}, so this counts from {dates.paid.days[row]}")
        values[row:] = [value] * (len(values) - row)
    return values


def _exchanges(node: Node) -> Exchanges:
    if (given := node.find("principalExchanges")) is None:
        return Exchanges()
    return Exchanges(
        *(given.read(f"{when}Exchange", Node.flag, False) for when in ("initial", "intermediate", "final"))
    )


def _reset_notionals(linked: Node, leg: Stream, dates: StreamDates) -> None:
    constant = linked.need("constantNotionalScheduleReference").target()
    constant = constant.find("notionalStepSchedule") or constant
    leg.resets_to = (constant.need("currency").text(), by_period(constant, dates))
    leg.currency = linked.need("varyingNotionalCurrency").text()
    leg.notionals = [first.number()] if (first := linked.find("initialValue")) else []

    fixing = linked.need("varyingNotionalFixingDates")
    fixing.need("dateRelativeTo").target()
    offset = Offset.of(fixing)
    usual = replace(offset.adjust, calendar=leg.keys["payment_calendar"])
    if any(offset(day) != usual.add_days(day, -_FX_SPOT_LAG) for day in leg.layout.days[:-1]):
        fixing.warn("term-assumed", f"each reset is taken {_FX_SPOT_LAG} of the swap's payment days before its period")
    paid = linked.need("varyingNotionalInterimExchangePaymentDates")
    paid.need("dateRelativeTo").target()
    if Offset.of(paid).length.years:
        raise paid.refused("only exchanges on the payment dates are supported")


def _fixed(leg: Stream, calculation: Node, dates: StreamDates, compounding: str) -> Stream:
    for name, row in (("initialStub", 0), ("finalStub", -1)):
        if rate := leg.node.find(f"stubCalculationPeriodAmount/{name}/stubRate"):
            if dates.compounds or not (dates.has_back_stub if row else dates.has_front_stub):
                raise rate.refused("this needs a stub that is paid by itself")
            leg.spread[row] = rate.number()
    if leg.keys["day_count"] == "BUS/252" and len(dates.calculated) == 1:
        _check_future_value(calculation.find("futureValueNotional"), leg)
        return replace(leg, coupon_terms={"type": "zero_coupon", "compounding": "annual"})
    if not dates.compounds:
        return leg
    if compounding == "none":  # each part is a period, and only the days of payment differ
        if not leg.keys["day_count"].startswith("ACT") and max(day.day for day in dates.calculated.days) > 30:
            raise calculation.need("dayCountFraction").refused("this does not add up over the parts of one payment")
        return leg
    if len(dates.paid) > 1:
        raise calculation.need("compoundingMethod").refused("a fixed rate that compounds must be paid once, at the end")
    count = len(dates.calculated)
    return replace(
        leg,
        keys=dates.calculation_keys | {"day_count": leg.keys["day_count"]},
        layout=dates.calculated,
        notionals=leg.notionals * count,
        spread=leg.spread * count,
        coupon_terms={"type": "zero_coupon"},
    )


def _check_future_value(given: Node | None, leg: Stream) -> None:
    """A Brazilian fixed leg states notional * (1 + rate) ^ (business days / 252)."""
    if given is None:
        return
    start, end = map(quantlib.serial, leg.layout.days)
    days = quantlib.business_days(start, end, leg.keys["calendar"], frozenset())
    worth = float(leg.notionals[0]) * max(1 + float(leg.spread[0]), 0.0) ** (days / 252)
    for name in ("currency", "calculationPeriodNumberOfDays", "valueDate"):
        given.read(name, Node.text, "")
    if abs(float(given.need("amount").number()) - worth) > 1:
        given.warn("cashflows-differ", f"the terms give {worth:,.2f} over {days} days, and the price follows them")


def _add_to_index(leg: Stream, rate: Node, dates: StreamDates) -> None:
    """The multiplier, the spread and the limits. FpML's limits are on the rate before its spread, and lmm's after."""
    if multiplier := rate.find("floatingRateMultiplierSchedule"):
        leg.gearing = by_period(multiplier, dates)
    if spread := rate.find("spreadSchedule"):
        leg.spread = by_period(spread, dates)
    is_strip = leg.node.name == "capFloorStream"
    if is_strip and spread and any(leg.spread):
        raise spread.refused("a spread on a cap or a floor may be in the strike or on top; put it in the strike")
    for name, kind in _LIMITS.items():
        usual = 1 if is_strip or kind == "floor" else -1
        for schedule in rate.all(name):
            strikes = leg.plus_spread(by_period(schedule, dates))
            sign = schedule.read("buyer", lambda party: party.choice(_HELD_BY), usual)
            if schedule.read("seller", lambda party: party.choice(_HELD_BY), -sign) == sign:
                raise schedule.refused("its buyer and its seller are the same party; check them", "bad-value")
            if any(gearing < 0 for gearing in leg.gearing):
                raise schedule.refused(
                    "on an inverse floater this may limit the index or the rate paid; book it in YAML"
                )
            if is_strip:
                leg.options.append(Option("cap" if kind == "cap" else "floor", sign, strikes))
            elif sign != usual or getattr(leg, kind):
                raise schedule.refused(f"in a swap this must be the one {kind} of the rate that the stream pays")
            else:
                setattr(leg, kind, strikes)
    if is_strip and not leg.options:
        rate.need("capRateSchedule")

    zeros = [Decimal(0)] * len(leg.layout)
    floors = {
        "NegativeInterestRateMethod": [],
        "ZeroInterestRateMethod": zeros,
        "ZeroInterestRateExcludingSpreadMethod": leg.plus_spread(zeros),
    }
    treatment = rate.find("negativeInterestRateTreatment")
    if treatment and (floor := treatment.choice(floors)):
        if is_strip and any(option.kind == "floor" or min(option.strikes) < 0 for option in leg.options):
            treatment.warn("term-assumed", "this is taken to apply to what is paid, and not to floor the index")
        leg.floor = [] if is_strip else list(map(max, floor, leg.floor or floor))
    if (leg.floor or leg.cap or leg.options) and dates.compounds:
        raise rate.refused("a floor or a cap on each of several rates that make one payment is not modelled")
