"""A LegData, of each type that lmm can price."""

import re
from collections.abc import Callable

from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.ore import dates, names
from lmmcli.files.confirmations.ore.dates import Schedule, by_period
from lmmcli.files.confirmations.schedules import Keys, Layout, schedule_keys, usual_length
from lmmcli.files.confirmations.streams import Exchanges, Option, Payment, Percent, Stream, Underlying, term_index
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing.values import quoted

_LONGEST_DURATION = 30


class Index:
    """An index as ORE names it: EUR-EURIBOR-6M, USD-SOFR or EUR-CMS-10Y."""

    def __init__(self, node: Node, currency: str, text: str | None = None) -> None:
        text = text or node.text()
        own_currency, *parts = text.upper().split("-")
        if own_currency != currency or not parts:
            raise node.refused(f"{quoted(text)} is no {currency} index; a leg on another currency's is not supported")
        self.is_weekly = parts[0] in ("SIFMA", "BMA")
        parts = ["SIFMA", "1W"] if self.is_weekly else parts
        self.tenor = dates.tenor_of(parts[-1]) if len(parts) > 1 else None
        family = "-".join(parts[:-1] if self.tenor else parts)
        self.is_cms = parts[0] == "CMS" and self.tenor is not None
        self.calendar = currency
        if self.tenor and self.tenor != Tenor(days=1):
            self.name = term_index(currency, names.FAMILIES.get(family, family), self.tenor)
        else:
            self.tenor = None
            self.name, self.calendar = names.OVERNIGHT.get(f"{currency}-{family}", (f"{currency}-{family}", currency))


def cashflows(node: Node) -> list[Payment] | None:
    """The payments of a leg that only lists them, if it is one."""
    if node.need("LegType").text() != "Cashflow":
        return None
    sign = -1 if node.need("Payer").flag() else 1
    for name in ("DayCounter", "PaymentConvention"):  # ORE asks for these, and its amounts are paid as listed
        node.read(name, Node.text, "")
    if (exchanges := node.find("Notionals/Exchanges")) and any(_exchanges(exchanges)):
        raise exchanges.refused("a leg of listed amounts has no principal", "bad-value")
    amounts = node.all("CashflowData/Cashflow/Amount") or [node.need("CashflowData/Cashflow/Amount")]
    currency = node.need("Currency").text()
    days = [each.need("@date").day() for each in amounts]
    return [Payment(each, day, sign * each.number(), currency) for each, day in zip(amounts, days, strict=True)]


def stream(node: Node) -> Stream:
    kind = node.need("LegType")
    read_coupon = kind.choice(_LEG_TYPES)
    name = next(name for name in _LEG_TYPES if name.lower() == kind.text().lower())
    data = node.need(f"{name}LegData")
    currency = node.need("Currency").text()
    index = Index(data.need("Index"), currency) if name == "Floating" else None

    schedule = node.need("ScheduleData")
    points, terms = Schedule.of(schedule)
    resets = index.tenor if index and data.read("HasSubPeriods", Node.flag, False) else None
    day_count = node.need("DayCounter").choice(names.DAY_COUNTS)
    if day_count == "ACT/ACT-ICMA" and "frequency" not in terms and len(points) > 1:
        text = f"with no Tenor, a regular period is taken to be {usual_length(points, resets)}; ORE counts whole months"
        node.need("DayCounter").warn("term-assumed", text)
    if len(points) > 1:
        terms = {"frequency": usual_length(points, resets)} | terms
    own_calendar = index.calendar if index and index.tenor is None else terms["calendar"]
    terms["payment_lag"] = node.read("PaymentLag", dates.business_days, 0)
    terms["payment_calendar"] = node.read("PaymentCalendar", dates.calendar, own_calendar)
    terms["payment_business_day"] = node.read("PaymentConvention", dates.rule, "following")
    with schedule.blamed():
        keys = schedule_keys(points if len(points) > 1 else points * 2, terms)
        layout = Layout.of(keys)
    keys["day_count"] = day_count
    leg = Stream(node, node.need("Payer").flag(), currency, keys, layout)
    _notionals(leg, node.need("Notionals"))
    read_coupon(leg, data)
    if not leg.resets_to:
        leg.notionals = dates.amortised(leg, node.all("Amortizations/AmortizationData"))
    return leg


def _notionals(leg: Stream, node: Node) -> None:
    leg.notionals = by_period(node.all("Notional"), leg.layout)
    if exchanges := node.find("Exchanges"):
        leg.exchanges = _exchanges(exchanges)
    if reset := node.given("FXReset"):
        leg.resets_to = (reset.need("ForeignCurrency").text(), [reset.need("ForeignAmount").number()])
        leg.exchanges = leg.exchanges._replace(interim=True)
        reset.need("FXIndex").text()
        if (lag := reset.given("FixingDays")) and lag.whole() != 2:
            lag.leave_out("each reset is taken two business days before its period")
        if calendar := reset.given("FixingCalendar"):
            calendar.leave_out("resets are counted on the swap's payment days")
        if len(set(leg.notionals)) > 1:
            raise node.refused("a notional that resets takes one amount, for its first period", "bad-value")
    elif not leg.notionals:
        node.need("Notional")


def _exchanges(node: Node) -> Exchanges:
    """ORE's guide says that a principal which the block leaves out is not exchanged, but ORE exchanges it."""
    first, last = (node.read(f"Notional{when}Exchange", Node.flag, None) for when in ("Initial", "Final"))
    if first is None or last is None:
        node.warn("term-assumed", "a first or last principal that this leaves out is exchanged, as in ORE; give both")
    return Exchanges(first is not False, node.read("NotionalAmortizingExchange", Node.flag, False), last is not False)


def _fixed(leg: Stream, data: Node) -> None:
    leg.spread = by_period(data.all("Rates/Rate") or [data.need("Rates/Rate")], leg.layout)


def _zero_coupon(leg: Stream, data: Node) -> None:
    _fixed(leg, data)
    if len(leg.layout) > 1:
        raise data.refused("a zero coupon must have one period; give it the Rule Zero")
    if data.read("Compounding", lambda node: node.choice({"Compounded": True, "Simple": False}), True):
        leg.coupon_terms = {"type": "zero_coupon", "compounding": "annual"}
    if not data.read("SubtractNotional", Node.flag, True):
        leg.exchanges = leg.exchanges._replace(final=True)


def _geared(leg: Stream, data: Node, is_overnight: bool = False) -> None:
    """The terms that every rate with a fixing has. A naked collar is long the floor and short the cap."""
    leg.gearing, leg.spread, leg.floor, leg.cap = (
        by_period(data.all(f"{name}s/{name}"), leg.layout) for name in ("Gearing", "Spread", "Floor", "Cap")
    )
    if data.read("NakedOption", Node.flag, False) and (leg.floor or leg.cap):
        leg.options = [Option("floor", 1, leg.floor)] if leg.floor else []
        leg.options += [Option("cap", -1 if leg.floor else 1, leg.cap)] if leg.cap else []
        leg.floor, leg.cap = [], []
    if not is_overnight:
        _fixing_terms(leg, data)


def _fixing_terms(leg: Stream, data: Node) -> None:
    if lag := data.given("FixingDays"):
        leg.keys["fixing_lag"] = lag.whole()
    if data.read("IsInArrears", Node.flag, False):
        leg.coupon_terms["in_arrears"] = True


def _floating(leg: Stream, data: Node) -> None:
    index = Index(data.need("Index"), leg.currency)
    if index.is_cms:
        raise data.need("Index").refused("a swap rate needs the LegType CMS", "bad-value")
    leg.underlying = Underlying.index()
    leg.keys["index"] = index.name
    _geared(leg, data, is_overnight=index.tenor is None)
    if fixings := data.all("HistoricalFixings/Fixing"):
        rates = {each.need("@fixingDate").day(): Percent(each.number()) for each in fixings}
        if len(rates) < len(fixings):
            raise fixings[0].refused("two of these are for one day; keep one", "bad-value")
        leg.keys["fixings"] = dict(sorted(rates.items()))
    is_averaged, has_parts, with_spread, is_daily_limit = (
        data.read(name, Node.flag, False) for name in ("IsAveraged", "HasSubPeriods", "IncludeSpread", "LocalCapFloor")
    )
    lookback, lockout = (data.read(name, dates.business_days, 0) for name in ("Lookback", "RateCutoff"))
    if index.tenor is None:
        if is_daily_limit and (leg.floor or leg.cap or leg.options):
            raise data.need("LocalCapFloor").refused("a floor or a cap on each daily rate is not modelled")
        leg.keys |= _daily_terms(data, lookback, lockout)
        leg.keys["averaging"] = "simple" if is_averaged else "compound"
        leg.keys |= {"spread_compounded": True} if with_spread and not is_averaged and any(leg.spread) else {}
        return
    for name in ("Lookback", "RateCutoff") if lookback or lockout else ():
        if given := data.given(name):
            given.leave_out("this is for an overnight rate, and ORE too passes it over on a term rate")
    if index.is_weekly:
        data.need("Index").warn(
            "term-assumed", "resets are a week apart from each period's start, and not on Thursdays"
        )
        has_parts = is_averaged = True
    elif has_parts and index.tenor.days and leg.keys["frequency"].months:
        data.need("HasSubPeriods").warn("term-assumed", "resets run from each period's start; ORE counts from its end")
    if has_parts and is_averaged:
        leg.keys |= {"reset_frequency": index.tenor, "averaging": "simple"}
    elif has_parts:
        leg.keys["compounding"] = "compound" if with_spread else "spread_exclusive"
    elif leg.keys["frequency"].years > index.tenor.years:
        leg.keys["reset_frequency"] = leg.keys["frequency"]
    stubs = {place: data.given(f"{place.title()}StubInterpolation") for place in ("front", "back")}
    if stub_index := {place: _stub_indexes(stub, leg.currency) for place, stub in stubs.items() if stub}:
        leg.keys["stub_index"] = stub_index


def _stub_indexes(stub: Node, currency: str) -> list[str]:
    for name in ("RoundingType", "RoundingPrecision"):
        if rounding := stub.given(name):
            rounding.leave_out("the stub's rate is not rounded")
    return list(dict.fromkeys(Index(stub.need(name), currency).name for name in ("ShortIndex", "LongIndex")))


def _daily_terms(data: Node, shift: int, lockout: int) -> Keys:
    """`Lookback` moves each day's weight with its rate, and `FixingDays` the rate alone."""
    if not data.read("IsInArrears", Node.flag, True):
        message = "an overnight rate that is set in advance, from the period before, is not modelled"
        raise data.need("IsInArrears").refused(message)
    lag = data.read("FixingDays", dates.business_days, 0)
    if lag and shift:
        raise data.need("Lookback").refused("a shift together with FixingDays is not modelled")
    return {"lookback": lag or shift, "observation_shift": shift > 0, "lockout": lockout}


def _swap_tenor(node: Node, currency: str) -> Tenor:
    index = Index(node, currency)
    if not index.is_cms or index.tenor is None:
        raise node.refused(f"this is no swap rate, such as {currency}-CMS-10Y", "bad-value")
    return index.tenor


def _cms(leg: Stream, data: Node) -> None:
    leg.underlying = Underlying.cms(_swap_tenor(data.need("Index"), leg.currency))
    _geared(leg, data)


def _cms_spread(leg: Stream, data: Node) -> None:
    leg.underlying = Underlying.cms_spread(*(_swap_tenor(data.need(f"Index{n}"), leg.currency) for n in (1, 2)))
    _geared(leg, data)


def _duration_adjusted(leg: Stream, data: Node) -> None:
    """What the coupon would pay, times the sum of (1 + swap rate) ^ -i for i from 1 to the duration."""
    _cms(leg, data)
    years = data.read("Duration", Node.whole, 0)
    if not 0 <= years <= _LONGEST_DURATION:
        raise data.need("Duration").refused(f"give from 0 to {_LONGEST_DURATION} years", "bad-value")
    if years and leg.underlying:
        leg.let["growth"] = f"100% + {leg.underlying.formula}"
        leg.let["annuity"] = "(100% + " * (years - 1) + "1 / growth" + ") / growth" * (years - 1)
        leg.formula = "annuity * ({rate})"


def _digital(inner: str, read_rate: Callable[[Stream, Node], None]) -> Callable[[Stream, Node], None]:
    def read(leg: Stream, data: Node) -> None:
        """The rate, unless the option is naked; and each digital, which pays its payoff, or else the rate."""
        rate = data.need(inner)
        read_rate(leg, rate)
        if leg.floor or leg.cap or leg.options:
            raise rate.refused("a digital's own rate takes no floor and no cap")
        leg.formula = "0" if rate.read("NakedOption", Node.flag, False) else "{rate}"
        for side, beyond in (("Call", ">"), ("Put", "<")):
            sign = data.read(f"{side}Position", lambda node: node.choice(names.POSITIONS), 1)
            beyond += "=" if data.read(f"Is{side}ATMIncluded", Node.flag, False) else ""
            strikes, payoffs = (
                by_period(data.all(f"{side}{name}s/{name}"), leg.layout) for name in ("Strike", "Payoff")
            )
            if strikes:
                strike, payoff = f"{side.lower()}_strike", f"{side.lower()}_payoff"
                leg.let |= {strike: leg.rates(strikes)} | ({payoff: leg.rates(payoffs)} if payoffs else {})
                pays = payoff if payoffs else "{rate}"
                leg.formula += f" {'+' if sign > 0 else '-'} if({{rate}} {beyond} {strike}, {pays}, 0)"

    return read


def _formula(leg: Stream, data: Node) -> None:
    """ORE's formula in lmm's words. Each open bracket waits with the text that closes it."""
    node = data.need("Index")
    opening = {name: (f"{name}(", ")") for name in ("min", "max", "abs", "")}
    opening |= {"gtZero": ("if((", ") > 0, 1, 0)"), "geqZero": ("if((", ") >= 0, 1, 0)")}
    words = []
    closing = []
    number = r"[0-9.]+(?:[eE][+-]?[0-9]{1,2})?"
    for name, function, constant, mark in re.findall(
        rf"\{{([^{{}}]+)\}}|([A-Za-z]{{0,20}}\()|({number})|(\S)", node.text()
    ):
        if name:
            words.append(_observed(leg, Index(node, leg.currency, name.strip())))
        elif function[:-1] in opening and function:
            words.append(opening[function[:-1]][0])
            closing.append(opening[function[:-1]][1])
        elif mark == ")" and closing:
            words.append(closing.pop())
        elif constant or (mark and mark in "+-*/,"):
            words.append(constant or (", " if mark == "," else f" {mark} "))
        else:
            raise node.refused(f"{quoted(function.rstrip('(') or mark)} is not supported in a formula")
    leg.underlying = Underlying({}, "".join(words).strip())
    _fixing_terms(leg, data)
    if calendar := data.given("FixingCalendar"):
        leg.keys["fixing_calendar"] = dates.calendar(calendar)


def _observed(leg: Stream, index: Index) -> str:
    if index.is_cms:
        return f"cms({index.tenor})"
    if index.tenor is None:
        raise leg.node.refused("one day's overnight rate in a formula is not supported")
    if leg.keys["frequency"].years > index.tenor.years:
        leg.keys["reset_frequency"] = leg.keys["frequency"]
    return "index" if leg.keys.setdefault("index", index.name) == index.name else f"index({index.name})"


_LEG_TYPES: dict[str, Callable[[Stream, Node], None]] = {
    "Fixed": _fixed,
    "ZeroCouponFixed": _zero_coupon,
    "Floating": _floating,
    "CMS": _cms,
    "CMSSpread": _cms_spread,
    "DurationAdjustedCMS": _duration_adjusted,
    "DigitalCMS": _digital("CMSLegData", _cms),
    "DigitalCMSSpread": _digital("CMSSpreadLegData", _cms_spread),
    "FormulaBased": _formula,
}
