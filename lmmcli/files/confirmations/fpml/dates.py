"""FpML's dates: adjustable, relative to others, and a stream's schedules."""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.fpml import names
from lmmcli.files.confirmations.schedules import (
    NO_HOLIDAYS,
    Adjustment,
    Keys,
    Layout,
    add_tenor,
    schedule_keys,
    usual_length,
)
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import DatedClock
from lmmcli.market.dates.conventions import Conventions
from lmmcli.market.dates.rolls import Rolling
from lmmcli.market.dates.tenor import Tenor

_UNITS = {"D": Tenor(days=1), "W": Tenor(days=7), "M": Tenor(1), "Y": Tenor(12), "T": None}
_LONGEST_CHAIN = 8  # of dates that are each relative to the next


def centres(node: Node) -> str | None:
    """The calendar of the business centres that an element lists, or refers to."""
    reference = node.find("businessCentersReference")
    listed = reference.target() if reference else node.find("businessCenters")
    if listed is None:
        return None
    for centre in listed.all("businessCenter") or [listed.need("businessCenter")]:
        with centre.blamed():
            quantlib.centre(centre.text())
    return "+".join(dict.fromkeys(centre.text() for centre in listed.all("businessCenter")))


def adjustment(node: Node) -> Adjustment:
    rule = node.need("businessDayConvention").choice(names.BUSINESS_DAYS)
    calendar = centres(node)
    if calendar is None and rule != "unadjusted":
        raise node.refused("its businessCenters are missing; add them", "missing-key")
    return Adjustment(rule, calendar or NO_HOLIDAYS)


def _own_adjustment(node: Node) -> Adjustment:
    reference = node.find("dateAdjustmentsReference")
    given = reference.target() if reference else node.find("dateAdjustments")
    return adjustment(given) if given else Adjustment()


def frequency(node: Node) -> Tenor | None:
    """None is the whole term."""
    count = node.need("periodMultiplier")
    unit = node.need("period").choice(_UNITS)
    if count.whole() < 1 or (unit is None and count.whole() != 1):
        raise count.refused("this must be above zero, and 1 for a whole term", "bad-value")
    return unit and unit * count.whole()


def tenor(node: Node) -> Tenor:
    if length := frequency(node):
        return length
    raise node.refused("give a length in days, weeks, months or years", "bad-value")


@dataclass(frozen=True)
class Offset:
    """How far one date lies from another."""

    length: Tenor
    in_business_days: bool
    adjust: Adjustment

    @staticmethod
    def of(node: Node, adjust: Adjustment | None = None) -> "Offset":
        unit = node.need("period").choice({name: unit for name, unit in _UNITS.items() if unit})
        is_business = node.read("dayType", lambda kind: kind.choice({"Business": True, "Calendar": False}), False)
        length = unit * node.need("periodMultiplier").whole()
        offset = Offset(length, is_business and unit.days == 1, adjust or adjustment(node))
        if offset.in_business_days and length.days and offset.adjust.calendar == NO_HOLIDAYS:
            raise node.refused("business days need their businessCenters; add them", "missing-key")
        return offset

    def __call__(self, day: date) -> date:
        if self.in_business_days:
            return self.adjust(self.adjust.add_days(day, self.length.days))
        return self.adjust(add_tenor(day, self.length))


def adjustable(node: Node, chain: int = 0) -> tuple[date, Adjustment]:
    """A date in any of FpML's forms, unadjusted, and how it moves."""
    if chain > _LONGEST_CHAIN:
        raise node.refused("these dates are relative to one another in a circle; give one of them", "bad-value")
    if inner := node.find("adjustableDate") or node.find("relativeDate"):
        return adjustable(inner, chain + 1)
    if node.content:
        return node.day(), Adjustment()
    if anchor := node.find("dateRelativeTo"):
        offset = Offset.of(node)
        target = anchor.target()
        start = adjusted(target.find("expirationDate") or target, chain + 1)
        day, adjust = (
            (offset(start), Adjustment())
            if offset.in_business_days
            else (add_tenor(start, offset.length), offset.adjust)
        )
        if further := node.find("relativeDateAdjustments"):
            day, adjust = adjust(day), adjustment(further)
    else:
        day, adjust = (
            (node.find("unadjustedDate") or node.find("adjustedDate") or node.need("unadjustedDate")).day(),
            _own_adjustment(node),
        )
    compare(node.find("adjustedDate"), adjust(day))
    return day, adjust


def adjusted(node: Node, chain: int = 0) -> date:
    day, adjust = adjustable(node, chain)
    return adjust(day)


def listed(node: Node) -> list[date]:
    """The adjusted dates of `adjustableDates`."""
    adjust = _own_adjustment(node)
    days = [adjust(each.day()) for each in node.all("unadjustedDate")]
    for given, day in zip(node.all("adjustedDate"), days, strict=False):
        compare(given, day)
    return days or [each.day() for each in node.all("adjustedDate") or [node.need("unadjustedDate")]]


def compare(given: Node | None, day: date) -> None:
    if given and given.day() != day:
        given.warn("cashflows-differ", f"the terms give {day}, and the price follows them")


def expect_reference(holder: Node, name: str, *targets: Node | None) -> None:
    if (reference := holder.find(name)) and reference.target() not in targets:
        meant = " or ".join(target.name for target in targets if target)
        raise reference.refused(f"only a reference to this stream's own {meant} is supported")


@dataclass(frozen=True)
class StreamDates:
    """A stream's calculation periods, and its payment periods, which are each one or more of those."""

    keys: Keys  # of the payment periods
    paid: Layout
    calculation_keys: Keys
    calculated: Layout
    has_front_stub: bool
    has_back_stub: bool

    @property
    def compounds(self) -> bool:
        return len(self.calculated) > len(self.paid)

    @staticmethod
    def of(stream: Node, new_end: date | None = None) -> "StreamDates":
        """`new_end` is the end of a swap that has been extended."""
        periods = stream.need("calculationPeriodDates")
        payments = stream.need("paymentDates")
        expect_reference(payments, "calculationPeriodDatesReference", periods)
        payment_terms = _payment_terms(payments)
        step = frequency(periods.need("calculationPeriodFrequency"))
        paid_every = frequency(payments.need("paymentFrequency"))
        restarts = bool(step and step.days and paid_every and paid_every.months)  # weeks do not fill months
        rolled = paid_every if restarts else step
        points, terms = _calculation_points(periods, rolled, payment_terms["payment_calendar"], new_end)
        terms |= payment_terms
        keys = schedule_keys(points, {"frequency": usual_length(points)} | terms)
        layout = Layout.of(keys)
        front, back = _stubs(periods, layout, terms) if rolled else (False, False)
        paid_points = _payment_points(payments, layout, rolled, paid_every, front)
        if restarts and step and paid_points == layout.points:
            parts = {key: term for key, term in terms.items() if key != "roll"} | {"frequency": step}
            parts["dates"] = _parts(layout.days, parts, "short_back")
            return StreamDates(keys, layout, parts, Layout.of(parts), False, False)
        if paid_points == layout.points:
            return StreamDates(keys, layout, keys, layout, front, back)
        paid = schedule_keys(paid_points, terms | {"frequency": paid_every or usual_length(paid_points, step)})
        if (
            restarts
            or _parts(paid_points, terms, paid.get("stub", "short_front").replace("long", "short")) != layout.points
        ):
            raise payments.refused("a long stub among the periods of one payment is not supported")
        return StreamDates(paid, Layout.of(paid), keys, layout, front, back)


def _parts(points: list[date], terms: Keys, first_stub: str) -> list[date]:
    """The dates of the resets that lmm finds in each payment period, by counting from one of its ends."""
    inner = {key: term for key, term in terms.items() if key not in ("first_business_day", "last_business_day")}
    parts = points[:1]
    for row, (start, end) in enumerate(pairwise(points)):
        parts += Layout.of(inner | {"start": start, "end": end, "stub": "short_back" if row else first_stub}).points[1:]
    return parts


def _payment_terms(payments: Node) -> Keys:
    payments.need("payRelativeTo").choice({"CalculationPeriodEndDate": True})
    paying = adjustment(payments.need("paymentDatesAdjustments"))
    lag = 0
    if node := payments.find("paymentDaysOffset"):
        offset = Offset.of(node, paying)
        lag = offset.length.days
        if offset.length != Tenor() and (lag < 0 or not offset.in_business_days):
            raise node.refused("only a delay in business days is supported")
    return {"payment_lag": lag, "payment_calendar": paying.calendar, "payment_business_day": paying.rule}


def _calculation_points(
    periods: Node, step: Tenor | None, payment_calendar: str, new_end: date | None
) -> tuple[list[date], Keys]:
    """The unadjusted dates, and the terms that adjust them."""
    start, first = adjustable(periods.find("relativeEffectiveDate") or periods.need("effectiveDate"))
    if earlier := periods.find("firstPeriodStartDate"):
        start, first = adjustable(earlier)
    end, last = adjustable(periods.find("relativeTerminationDate") or periods.need("terminationDate"))
    end = new_end or end
    inner = adjustment(periods.need("calculationPeriodDatesAdjustments"))
    calendars = (inner.calendar, last.calendar, first.calendar, payment_calendar)
    calendar = next((name for name in calendars if name != NO_HOLIDAYS), NO_HOLIDAYS)

    roll = periods.read("calculationPeriodFrequency/rollConvention", lambda node: node.choice(names.ROLLS), None)
    rules: Keys = {"stub": periods.read("stubPeriodType", lambda node: node.choice(names.STUBS), "short_front")}
    for key, name in (("first_regular", "firstRegularPeriodStartDate"), ("last_regular", "lastRegularPeriodEndDate")):
        rules[key] = periods.read(name, Node.day, None)
    terms: Keys = {"frequency": step} if step else {}
    if step is None or step.months:
        counted_back = periods.find("stubPeriodType") is not None and rules["stub"].endswith("front")
        terms["roll"] = (
            roll or (rules["first_regular"] or rules["last_regular"] or (end if counted_back else start)).day
        )
    terms |= {"calendar": calendar, "business_day": inner.rule}
    if inner.rule == "unadjusted":
        terms["accrual_dates"] = "unadjusted"
    ends = []
    for key, day, own in (("first_business_day", start, first), ("last_business_day", end, last)):
        is_own_calendar = own(day) != Adjustment(own.rule, calendar)(day)
        ends.append(own(day) if is_own_calendar else day)
        if is_own_calendar or own.rule != inner.rule:
            terms[key] = "unadjusted" if is_own_calendar else own.rule
    with periods.blamed():
        points = Layout.of({"start": start, "end": end} | terms | rules).points if step else [start, end]
    if not {rules["first_regular"], rules["last_regular"]} <= {None, start, end} and not step:
        raise periods.refused("one period for the whole term has no stub; check the frequency", "bad-value")
    weekday = periods.given("calculationPeriodFrequency/rollConvention")
    weekdays = {names.WEEKDAYS[point.weekday()] for point in points[1:-1]}
    if weekday and weekday.text() in names.WEEKDAYS and weekdays - {weekday.text()}:
        raise weekday.refused("the periods do not end on this day; give firstRegularPeriodStartDate", "bad-value")
    return [ends[0], *points[1:-1], ends[1]], terms


def _stubs(periods: Node, layout: Layout, terms: Keys) -> tuple[bool, bool]:
    """Whether the first period is irregular, and the last. A lone period is one stub at most."""
    inner = Adjustment(terms["business_day"], terms["calendar"])
    clock = DatedClock(Conventions(calendar=inner.calendar, business_day=inner.rule))
    rolling = Rolling(clock, terms["frequency"], terms.get("roll"))
    front, back = (
        not rolling.is_regular(*map(quantlib.serial, ends)) for ends in (layout.points[:2], layout.points[-2:])
    )
    first, last, kind = map(periods.find, ("firstRegularPeriodStartDate", "lastRegularPeriodEndDate", "stubPeriodType"))
    if len(layout) == 1:
        return front and not last, front and bool(last)
    for place, is_unstated in (("first", front and not first), ("last", back and not last)):
        if is_unstated and not kind:
            periods.warn("term-assumed", f"whole periods do not fit and no stub is stated, so the {place} is short")
    return front, back


def _payment_points(
    payments: Node, calculated: Layout, step: Tenor | None, paid_every: Tenor | None, has_front_stub: bool
) -> list[date]:
    """Those of the calculation dates that end a payment period, and the start."""
    count = len(calculated)
    places = {}
    for name in ("firstPaymentDate", "lastRegularPaymentDate"):
        if node := payments.find(name):
            place = calculated.place_of(node.day())
            if place is None and node.day() in calculated.payments:
                place = calculated.payments.index(node.day()) + 1
            if place is None:
                raise node.refused("no calculation period ends on this day; check it", "bad-value")
            places[name] = place
    if paid_every is None or count == 1:
        if places.get("firstPaymentDate", count) != count:
            raise payments.refused("a stream that pays once must pay at its end; check firstPaymentDate", "bad-value")
        return [calculated.points[0], calculated.points[-1]]
    stride = round(paid_every.years / step.years) if step else 0
    if not step or step * stride != paid_every:
        raise payments.need("paymentFrequency").refused("this is no whole number of calculation periods", "bad-value")
    last = places.get("lastRegularPaymentDate", count)
    first = places.get("firstPaymentDate") or ((last - 1) % stride + 1 if has_front_stub else stride)
    return [calculated.points[place] for place in sorted({0, *range(first, last, stride), last, count})]
