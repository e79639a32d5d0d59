"""ORE's schedules, and its values by period."""

import re
from bisect import bisect_left
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

from lmmcli import limits
from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.ore import names
from lmmcli.files.confirmations.schedules import A_WEEK, NO_HOLIDAYS, Adjustment, Keys, Layout, add_tenor
from lmmcli.files.confirmations.streams import ByPeriod, Stream
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.conventions import BusinessDay
from lmmcli.market.dates.quantlib import serial, to_date
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing.values import quoted

_UNITS = {"D": Tenor(days=1), "W": Tenor(days=7), "M": Tenor(1), "Y": Tenor(12)}
_RULES = {name: name for name in ("Forward", "Backward", "Zero", "ThirdWednesday")}
_AMORTISATIONS = ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional", "Annuity")


def tenor_of(text: str) -> Tenor | None:
    parts = re.fullmatch(r"([0-9]{1,4})([DWMY])", text.upper())
    return _UNITS[parts[2]] * int(parts[1]) if parts else None


def tenor(node: Node) -> Tenor:
    """A whole term, 1T, is of no length here, as 0D is."""
    if (length := tenor_of(node.text().replace("1T", "0D"))) is None:
        raise node.refused(f"{quoted(node.text())} is not a tenor; write it like 3M or 2D", "bad-value")
    return length


def business_days(node: Node) -> int:
    if not re.fullmatch(r"[0-9]{1,3}[Dd]?|0[WMY]", node.text()):
        raise node.refused(f"{quoted(node.text())} is not supported; give business days, such as 2 or 2D")
    return int(node.text().rstrip("DdWMY"))


def calendar(node: Node) -> str:
    listed = re.sub(r"JoinHolidays\((.*)\)", r"\1", node.text()).split(",")
    centres = [names.CALENDARS.get(name.strip(), name.strip()) for name in listed]
    with node.blamed():
        for centre in centres:
            quantlib.centre(centre)
    return "+".join(dict.fromkeys(centres))


def rule(node: Node) -> BusinessDay:
    return node.choice(names.BUSINESS_DAYS)


class Schedule(NamedTuple):
    points: list[date]  # unadjusted
    terms: Keys  # that adjust them

    @property
    def days(self) -> list[date]:
        inner = Adjustment(self.terms["business_day"], self.terms["calendar"])
        last = replace(inner, rule=self.terms.get("last_business_day", inner.rule))
        return [*map(inner, self.points[:-1]), last(self.points[-1])]

    @staticmethod
    def of(data: Node) -> "Schedule":
        """Several parts, each on its own terms, make one list of adjusted dates."""
        parts = [*map(_by_rules, data.all("Rules")), *map(_listed, data.all("Dates"))] or [
            _by_rules(data.need("Rules"))
        ]
        if len(parts) == 1:
            return parts[0]
        days = sorted({day for part in parts for day in part.days})
        return Schedule(days, {"calendar": parts[0].terms["calendar"], "business_day": "unadjusted"})


def _listed(node: Node) -> Schedule:
    points = [day.day() for day in node.all("Dates/Date") or [node.need("Dates/Date")]]
    terms: Keys = {"calendar": node.read("Calendar", calendar, NO_HOLIDAYS)}
    terms["business_day"] = node.read("Convention", rule, "unadjusted")
    if (step := node.read("Tenor", tenor, Tenor())).years:
        terms["frequency"] = step
        if node.read("EndOfMonth", Node.flag, False) and step.months:
            terms["roll"] = "end_of_month"
    else:
        node.read("EndOfMonth", Node.flag, False)
    return Schedule(points, terms)


def _by_rules(node: Node) -> Schedule:
    start, end = node.need("StartDate").day(), node.need("EndDate").day()
    step = tenor(node.need("Tenor"))
    adjust = Adjustment(
        node.read("Convention", rule, "modified_following"), node.read("Calendar", calendar, NO_HOLIDAYS)
    )
    last = replace(adjust, rule=node.read("TermConvention", rule, adjust.rule))
    how = node.read("Rule", lambda given: given.choice(_RULES), "Forward")
    month_ends = node.read("EndOfMonth", Node.flag, False) and step.months > 0
    at_month_end = replace(adjust, rule=node.read("EndOfMonthConvention", rule, adjust.rule))
    first_regular, last_regular = node.read("FirstDate", Node.day, start), node.read("LastDate", Node.day, end)
    if not start <= first_regular <= last_regular <= end or start == end:
        raise node.refused("its dates are out of order; check the start, the end and any stub's", "bad-value")
    terms: Keys = {"calendar": adjust.calendar, "business_day": adjust.rule}
    if last.rule != adjust.rule:
        terms["last_business_day"] = last.rule
    if how == "Zero" or not step.years:
        return Schedule([start, end], terms)
    if (end - start).days / 365 / step.years > limits.PERIODS:
        raise node.refused(f"this makes more than {limits.PERIODS:,} dates; use a longer Tenor", "past-limit")

    seed = last_regular if how == "Backward" else first_regular
    is_month_end = adjust.add_days(seed, 1).month != seed.month
    inner: list[date] = []
    if first_regular < last_regular:
        span = serial(first_regular), serial(last_regular)
        inner = list(map(to_date, quantlib.roll(*span, step, NO_HOLIDAYS, frozenset(), False, how != "Backward")[1:-1]))
    inner = sorted({first_regular, *inner, last_regular} - {start, end})
    terms["frequency"] = step
    if step.months:
        terms["roll"] = (
            "imm" if how == "ThirdWednesday" else "end_of_month" if month_ends and is_month_end else seed.day
        )
    if isinstance(terms.get("roll"), str):
        inner = [to_date(quantlib.roll_day(serial(day), 0, terms["roll"])) for day in inner]
        if terms["roll"] == "end_of_month":
            inner = [day if adjust(day) == at_month_end(day) else at_month_end(day) for day in inner]
    inner = list({adjust(day): day for day in inner if adjust(start) < adjust(day) < last(end)}.values())
    return Schedule([start, *inner, end], terms)


def by_period(nodes: list[Node], layout: Layout) -> ByPeriod:
    """A list whose last value repeats; or values that each hold for the periods that start from their `startDate`."""
    values = [node.number() for node in nodes]
    starts = [node.read("@startDate", Node.day, None) for node in nodes]
    if not any(starts):
        if len(set(values[len(layout) - 1 :])) > 1:
            nodes[len(layout)].warn("term-left-out", f"there are only {len(layout)} periods, so the rest are not used")
        return (values + values[-1:] * len(layout))[: len(layout)]
    by_row = [values[0]] * len(layout)
    previous = date.min
    for node, value, start in zip(nodes, values, starts, strict=True):
        if node is nodes[0] and (start is None or start <= layout.days[0]):
            continue
        if start is None or start <= previous or node is nodes[0]:
            raise node.refused("give the first no startDate, and each of the others a later one", "bad-value")
        previous = start
        row = min(bisect_left(layout.days, start), len(layout))
        if row and start - layout.days[row - 1] < min(A_WEEK, (layout.days[row] - layout.days[row - 1]) / 3):
            missed = layout.days[row - 1]
            node.warn(
                "step-inside-period", f"this misses the period from {missed}, as in ORE; date it {missed} if meant"
            )
        by_row[row:] = [value] * (len(layout) - row)
    return by_row


def amortised(leg: Stream, blocks: list[Node]) -> ByPeriod:
    """Each block takes an amount off in the periods from its start to its end, and at most once in its frequency."""
    notionals = list(leg.notionals)
    for block in blocks:
        kind = block.need("Type").choice({name: name for name in _AMORTISATIONS})
        value = block.need("Value").number()
        start, end = block.read("StartDate", Node.day, date.min), block.read("EndDate", Node.day, date.max)
        every = block.read("Frequency", tenor, Tenor())
        may_underflow = block.read("Underflow", Node.flag, False)
        interest = [Decimal(0)] * len(notionals)
        if kind == "Annuity":  # each period's interest and repayment add up to the value
            interest, every = _fixed_interest(leg, block), Tenor()
        latest: date | None = None
        for row, day in enumerate(leg.layout.days[1:-1], 1):
            before = notionals[row - 1]
            is_due = latest is None or day > add_tenor(latest, every) - timedelta(4)  # a holiday may bring it forward
            if start <= day < end and is_due:
                base = {"RelativeToInitialNotional": notionals[0], "RelativeToPreviousNotional": before}.get(kind, 1)
                notionals[row] = before * (1 + interest[row - 1]) - value * base
                latest = day
            elif latest:
                notionals[row] = before
            if notionals[row] < 0 and may_underflow:
                raise block.refused("a notional below zero is not supported")
            if notionals[row] < 10**18:
                notionals[row] = round(max(notionals[row], Decimal(0)), 8)
    return notionals


def _fixed_interest(leg: Stream, annuity: Node) -> ByPeriod:
    """Each period's interest on a notional of one."""
    if leg.underlying or leg.coupon_terms:
        raise annuity.need("Type").refused("only an annuity at a fixed rate has notionals that are known today")
    return [rate * Decimal(accrual) for rate, accrual in zip(leg.spread, Layout.of(leg.keys).accruals, strict=True)]
