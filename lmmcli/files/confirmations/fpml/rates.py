"""What a floating stream is set from: its index, its resets, its stubs and its daily terms."""

import re
from datetime import date
from typing import NamedTuple

from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.fpml import names
from lmmcli.files.confirmations.fpml.dates import (
    Offset,
    StreamDates,
    adjustment,
    centres,
    expect_reference,
    frequency,
    tenor,
)
from lmmcli.files.confirmations.schedules import NO_HOLIDAYS, Keys
from lmmcli.files.confirmations.streams import Percent, Stream, Underlying, term_index
from lmmcli.market.dates.tenor import Tenor

_IS_AT_THE_END = {"CalculationPeriodStartDate": False, "CalculationPeriodEndDate": True}
_A_DAY = Tenor(days=1)


class Index(NamedTuple):
    name: str | None  # None for a swap rate
    tenor: Tenor | None  # None for an overnight rate

    @staticmethod
    def of(node: Node, length: Node | None, currency: str) -> "Index":
        """The index that a floatingRateIndex and its indexTenor name."""
        own_currency, _, rest = node.text().partition("-")
        if own_currency != currency:
            raise node.refused(f"a {currency} leg on another currency's index is not supported")
        family = re.sub(f"{names.SUFFIXES}$", "", rest[:100], count=1, flags=re.IGNORECASE)
        months = tenor(length) if length else None
        if family in names.OVERNIGHT:
            return Index(names.OVERNIGHT[family], None)
        if family in names.WEEKLY:
            return Index(term_index(currency, names.WEEKLY[family], _A_DAY * 7), _A_DAY * 7)
        if months is None or months == _A_DAY:
            return Index(f"{currency}-{family}", None)
        if re.fullmatch(names.SWAP_RATE, node.text()):
            return Index(None, months)
        return Index(term_index(currency, names.TERM_FAMILIES.get(family, family), months), months)


def floating_rate(leg: Stream, rate: Node, dates: StreamDates, compounding: str) -> list[date]:
    """Give the leg its index and its fixings. Returns the day on which each calculation period's rate is set."""
    index = Index.of(rate.need("floatingRateIndex"), rate.find("indexTenor"), leg.currency)
    leg.underlying = Underlying.cms(index.tenor) if index.name is None and index.tenor else Underlying.index()
    if index.name:
        leg.keys["index"] = index.name
    if rounding := rate.find("finalRateRounding"):
        direction, digits = (rounding.need(name).text() for name in ("roundingDirection", "precision"))
        rounding.warn("term-left-out", f"rates are not rounded ({direction}, to {digits} decimals)")
    if resets := leg.node.find("resetDates"):
        expect_reference(resets, "calculationPeriodDatesReference", leg.node.need("calculationPeriodDates"))
    if index.tenor is None:
        leg.keys |= _daily_terms(leg, rate, dates, compounding)
        _stubs(leg, index, dates, [])
        return []
    resets = leg.node.need("resetDates")
    leg.keys |= _reset_terms(rate, resets, index, dates, compounding)
    fixings = _fixing_days(leg, resets, dates)
    if "averaging" in leg.keys:
        for given in (node for node in leg.node.walk() if node.name in ("initialRate", "stubRate")):
            given.warn("term-assumed", "this is taken for the first reset of its period, and averaged with the rest")
    if agreed := rate.find("initialRate"):
        row = 1 if dates.has_front_stub and len(fixings) > 1 else 0
        if row:
            agreed.warn("term-assumed", "this is the first regular period's rate, as FpML has it, and not the stub's")
        leg.keys["fixings"] = {fixings[row]: Percent(agreed.number())}
    _stubs(leg, index, dates, fixings)
    return fixings


def fixing_terms(offset_node: Node, resets: list[date]) -> tuple[Keys, list[date]]:
    """The lag and the calendar of a rate's fixings, and those days for these resets."""
    offset = Offset.of(offset_node)
    lag = -offset.length.days
    if offset.length != Tenor() and (lag < 0 or not offset.in_business_days):
        raise offset_node.refused("only a fixing some business days before its reset is supported")
    days = list(map(offset, resets))
    if any(day > reset for day, reset in zip(days, resets, strict=True)):
        offset_node.warn("term-assumed", "a fixing that falls on a holiday is taken on the business day before")
    own_calendar = {} if offset.adjust.calendar == NO_HOLIDAYS else {"fixing_calendar": offset.adjust.calendar}
    return {"fixing_lag": lag} | own_calendar, days


def _periods_of(resets: Node) -> Node | None:
    return resets.parent.find("calculationPeriodDates") if resets.parent else None


def _fixing_days(leg: Stream, resets: Node, dates: StreamDates) -> list[date]:
    is_late = resets.read("resetRelativeTo", lambda node: node.choice(_IS_AT_THE_END), False)
    if is_late:
        leg.coupon_terms["in_arrears"] = True
    ends = slice(1, None) if is_late else slice(-1)
    moving = adjustment(resets.need("resetDatesAdjustments"))
    reset_days = list(map(moving, dates.calculated.points[ends]))
    offset = resets.need("fixingDates")
    expect_reference(offset, "dateRelativeTo", resets, _periods_of(resets))
    terms, fixings = fixing_terms(offset, reset_days)
    leg.keys |= terms
    if list(map(Offset.of(offset), dates.calculated.days[ends])) != fixings:
        leg.keys |= {"reset_business_day": moving.rule, "reset_calendar": moving.calendar}
    if first := resets.find("initialFixingDate"):
        first.need("dateRelativeTo").target()
        if (day := Offset.of(first)(reset_days[0])) != fixings[0]:
            first.warn("term-assumed", f"the first rate is set on {fixings[0]}, as the others are, and not on {day}")
    return fixings


def _reset_terms(rate: Node, resets: Node, index: Index, dates: StreamDates, compounding: str) -> Keys:
    """How many rates make a payment, and how they are put together."""
    period: Tenor = dates.calculation_keys["frequency"]
    node = resets.need("resetFrequency")
    every = frequency(node) or period
    method = rate.find("averagingMethod")
    averaging = method.choice(names.AVERAGING) if method else "simple"
    is_averaged = every.years < period.years
    if every.years > period.years and len(dates.calculated) > 1:
        raise node.refused("one rate for several calculation periods is not supported")
    if index.name is None:
        if is_averaged or dates.compounds:
            raise node.refused("a swap rate must be set once for each payment")
        return {}
    if not is_averaged:
        own_resets = {} if period == index.tenor else {"reset_frequency": period}
        return own_resets | ({"compounding": compounding} if dates.compounds else {})
    if method is None:
        node.warn("term-assumed", "a period has several resets and no averagingMethod; they are weighted by their days")
    if weekday := node.find("weeklyRollConvention"):
        weekday.leave_out("resets are a week apart from each period's start, whatever its day of the week")
    keys = {"reset_frequency": every, "averaging": averaging} | _calculation_periods(dates, compounding)
    return keys | (_cut_off(resets) if every == _A_DAY else {})


def _calculation_periods(dates: StreamDates, compounding: str) -> Keys:
    """The keys that join several rates in one payment, where each is itself made of several."""
    if not dates.compounds:
        return {}
    return {"calculation_frequency": dates.calculation_keys["frequency"], "compounding": compounding}


def _daily_terms(leg: Stream, rate: Node, dates: StreamDates, compounding: str) -> Keys:
    """An overnight rate's keys. Its reset at a period's end says only that the rate is known by then."""
    index = rate.need("floatingRateIndex")
    says_compounded = re.search("compound|CDI", index.text(), re.IGNORECASE)
    if "IBOR" in index.text():
        rate.need("indexTenor")
    keys: Keys = {}
    is_daily = False
    if resets := leg.node.find("resetDates"):
        is_daily = frequency(resets.need("resetFrequency")) == _A_DAY
        keys |= _daily_resets(resets, is_daily, is_described=rate.find("calculationParameters") is not None)
    if agreed := rate.find("initialRate"):
        if is_daily or dates.has_front_stub:
            raise agreed.refused("on an overnight leg this must be the rate of the first period, as a whole")
        agreed.warn("term-assumed", "this is taken as the rate of the whole first calculation period, and not of a day")
        keys["first_rate"] = Percent(agreed.number())
    has_daily_periods = dates.compounds and dates.calculation_keys["frequency"] == _A_DAY
    if parameters := rate.find("calculationParameters"):
        keys |= _calculation_parameters(parameters)
    elif method := rate.find("averagingMethod"):
        averaging = method.choice(names.AVERAGING)
        if not says_compounded and not is_daily:
            raise method.refused("only an average of each day's overnight rate is modelled")
        keys["averaging"] = "compound" if says_compounded else averaging
    elif has_daily_periods:
        keys["averaging"] = "simple" if compounding == "none" else "compound"
    else:
        keys["averaging"] = "compound"
        if not says_compounded:
            index.warn("term-assumed", "this has no indexTenor and no method, and is taken to be compounded daily")
    if not has_daily_periods:
        return keys | _calculation_periods(dates, compounding)
    if compounding == "flat" and any(leg.spread):
        raise rate.need("spreadSchedule").refused("flat compounding of a spread from day to day is not modelled")
    return keys | ({"spread_compounded": True} if compounding == "compound" else {})


def _daily_resets(resets: Node, is_daily: bool, is_described: bool) -> Keys:
    relative = resets.find("resetRelativeTo")
    if relative and not relative.choice(_IS_AT_THE_END) and not is_daily and not is_described:
        raise relative.refused("an overnight rate that is set in advance is not modelled")
    adjustment(resets.need("resetDatesAdjustments"))
    keys: Keys = {}
    if offset := resets.find("fixingDates"):
        expect_reference(offset, "dateRelativeTo", resets, _periods_of(resets))
        lag = fixing_terms(offset, [])[0]["fixing_lag"]
        if lag and is_daily:
            keys["lookback"] = lag
        elif lag:
            offset.warn("term-assumed", f"this is taken to say when the rate is known, and not as a lookback of {lag}")
    return keys | _cut_off(resets)


def _cut_off(resets: Node) -> Keys:
    if (cut_off := resets.find("rateCutOffDaysOffset")) is None:
        return {}
    cut_off.read("dayType", lambda kind: kind.choice({"Business": True}), True)
    cut_off.need("period").choice({"D": True})
    return {"lockout": _repeats(abs(cut_off.need("periodMultiplier").whole()))}


def _repeats(days_before_end: int) -> int:
    """The day of a cut-off or a lockout has its own rate, and only the days after it repeat that."""
    return max(days_before_end - 1, 0)


def _calculation_parameters(parameters: Node) -> Keys:
    keys: Keys = {"averaging": parameters.need("calculationMethod").choice(names.DAILY_METHODS)}
    if (days := parameters.find("applicableBusinessDays")) and (calendar := centres(days)):
        keys["fixing_calendar"] = calendar
    for name, key in (("lookback", "lookback"), ("observationShift", "lookback"), ("lockout", "lockout")):
        if node := parameters.find(name):
            if key in keys:
                raise node.refused("a lookback together with an observation shift is not modelled")
            keys[key] = node.read("offsetDays", Node.whole, names.DEFAULT_OFFSET_DAYS)
            if not node.given("offsetDays"):
                node.warn("term-assumed", f"this gives no offsetDays, so it is ISDA's default of {keys[key]}")
    if "lockout" in keys:
        keys["lockout"] = _repeats(keys["lockout"])
    if shift := parameters.find("observationShift"):
        keys["observation_shift"] = True
        shift.read("observationPeriodDates", lambda dates: dates.choice({"Standard": True}), True)
        more = shift.find("additionalBusinessDays")
        if more and not set((centres(more) or "").split("+")) <= {"", *keys.get("fixing_calendar", "").split("+")}:
            raise more.refused("a shift that is counted on a second calendar is not modelled")
    return keys


def _stubs(leg: Stream, index: Index, dates: StreamDates, fixings: list[date]) -> None:
    """A stub takes an agreed rate, or the indexes that it names, or else the leg's own for its whole tenor."""
    stub_index = {}
    for name, place, row, exists in (
        ("initialStub", "front", 0, dates.has_front_stub),
        ("finalStub", "back", -1, dates.has_back_stub),
    ):
        stub = leg.node.find(f"stubCalculationPeriodAmount/{name}")
        indexes = [index] if exists else []
        if stub and (agreed := stub.find("stubRate")):
            agreed_rate = Percent(agreed.number())
            if fixings:
                leg.keys["fixings"] = dict(sorted((leg.keys.get("fixings", {}) | {fixings[row]: agreed_rate}).items()))
            elif place == "front" and exists:
                leg.keys["first_rate"] = agreed_rate
            else:
                raise agreed.refused("on an overnight leg, only a front stub may have an agreed rate")
            continue
        if stub:
            rates = stub.all("floatingRate") or [stub.need("floatingRate")]
            indexes = [
                Index.of(rate.need("floatingRateIndex"), rate.find("indexTenor"), leg.currency) for rate in rates
            ]
            if index.tenor and indexes[0].tenor is None and len(rates) == 1 and not rates[0].find("indexTenor"):
                stub.warn("term-assumed", f"this gives no indexTenor, so it takes the leg's {index.tenor}")
                indexes = [index]
            if set(indexes) != {index} and not (index.name and index.tenor and all(each.name for each in indexes)):
                raise stub.refused("only a term rate's stub may be set from other indexes")
            if set(indexes) != {index} and not exists:
                stub.warn("term-left-out", "the period is a regular one, and takes the leg's own index")
        if exists and index.name and index.tenor and (stub or "averaging" not in leg.keys):
            stub_index[place] = [each.name for each in indexes]
    if stub_index and leg.coupon_terms:  # in arrears, a stub takes the whole tenor of the leg's index as it is
        if any(each != [index.name] for each in stub_index.values()):
            leg.node.need("stubCalculationPeriodAmount").leave_out(
                "a stub that is set in arrears takes the leg's index"
            )
    elif stub_index:
        leg.keys["stub_index"] = stub_index
