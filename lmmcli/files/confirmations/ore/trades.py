"""An ORE portfolio, whose trades are written from our side."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from lmmcli.errors import Message
from lmmcli.files.confirmations import deals, rights
from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.ore import dates, names
from lmmcli.files.confirmations.ore.legs import Index, cashflows, stream
from lmmcli.files.confirmations.rights import Right
from lmmcli.files.confirmations.schedules import NO_HOLIDAYS, Adjustment, Keys, add_tenor
from lmmcli.files.confirmations.streams import Option, Payment, Percent, Stream
from lmmcli.market.dates.tenor import Tenor

_IS_CASH = {"Physical": False, "P": False, "Cash": True, "C": True}


class Portfolio:
    descriptive = names.DESCRIPTIVE
    refused = names.REFUSED

    def __init__(self, root: Node) -> None:
        """Whatever stands beside the trades fails as one of them."""
        root.all("Trade")
        self.trades = root.children
        self.problems: list[Message] = []
        if not self.trades:
            raise root.refused("this portfolio holds no Trade", "bad-usage")

    def label(self, trade: Node, labels: Keys) -> None:
        if trade.name != "Trade":
            raise trade.refused("a portfolio holds only Trade elements; remove this", "unknown-key")
        for key, path in (
            ("id", "@id"),
            ("counterparty", "Envelope/CounterParty"),
            ("netting_set", "Envelope/NettingSetId"),
            ("netting_set", "Envelope/NettingSetDetails/NettingSetId"),
        ):
            if node := trade.given(path):
                labels[key] = node.text()
        for node in trade.walk():
            if node.name in names.MAY_BE_EMPTY and not node.content and not node.children:
                node.pass_over()

    def terms(self, trade: Node) -> Keys:
        kind = trade.need("TradeType")
        read = kind.choice(_PRODUCTS)
        name = next(name for name in _PRODUCTS if name.lower() == kind.text().lower())
        is_plain_data = name == "CrossCurrencySwap" and trade.find("SwapData")
        return read(trade.need("SwapData" if is_plain_data else f"{name}Data"))


def _swap(data: Node) -> Keys:
    streams = []
    payments = []
    for node in data.all("LegData"):
        if (listed := cashflows(node)) is None:
            streams.append(stream(node))
        else:
            payments += listed
    in_cash = data.read("Settlement", lambda node: node.choice(_IS_CASH), False)
    if len({leg.currency for leg in streams}) == 1:
        return deals.swap(data, streams, payments)
    if in_cash and streams:
        raise data.need("Settlement").refused(names.REFUSED["SettlementData"])
    keys = deals.swap(data, streams, payments)
    return keys | {"principal_lag": 0} if streams else keys


def _cap(data: Node) -> Keys:
    """LongShort gives the sign, whoever the leg says pays. A collar is long the cap and short the floor."""
    position = data.need("LongShort").choice(names.POSITIONS)
    leg = replace(stream(data.need("LegData")), pays=position < 0)
    if leg.floor or leg.cap or leg.options or "if(" in leg.formula or leg.underlying is None:
        raise leg.node.refused("a cap's leg must be a floating rate with no floor or cap of its own")
    if any(leg.exchanges):
        raise leg.node.need("Notionals").refused("a cap exchanges no principal; remove its Exchanges", "bad-value")
    if (daily := leg.node.find("FloatingLegData/LocalCapFloor")) and daily.content and daily.flag():
        raise daily.refused("a floor or a cap on each daily rate is not modelled")
    caps, floors = (dates.by_period(data.all(f"{name}s/{name}"), leg.layout) for name in ("Cap", "Floor"))
    leg.options = [Option("cap", 1, caps)] if caps else []
    leg.options += [Option("floor", -1 if caps else 1, floors)] if floors else []
    if not leg.options:
        data.need("Caps/Cap")
    return deals.swap(data, [leg], _premiums(data, position))


def _fra(data: Node) -> Keys:
    """Whoever is long pays the strike. The day count, the fixing and the rule for the end are the index's."""
    currency = data.need("Currency").text()
    index = Index(data.need("Index"), currency)
    if index.tenor is None or index.is_cms:
        raise data.need("Index").refused("a FRA must be on a term rate")
    return {
        "type": "fra",
        "currency": currency,
        "side": "payer" if data.need("LongShort").choice(names.POSITIONS) > 0 else "receiver",
        "notional": data.need("Notional").number(),
        "strike": Percent(data.need("Strike").number()),
        "start": data.need("StartDate").day(),
        "end": data.need("EndDate").day(),
        "first_business_day": "unadjusted",
        "payment_business_day": "unadjusted",
        "index": index.name,
    }


def _swaption(data: Node) -> Keys:
    """Its legs are its holder's."""
    option = data.need("OptionData")
    position = option.need("LongShort").choice(names.POSITIONS)
    streams = [replace(leg, pays=leg.pays == (position > 0)) for leg in _streams(data)]
    in_cash = option.read("Settlement", lambda node: node.choice(_IS_CASH), False)
    usual = "cash" if in_cash else "physical"
    settlement = option.read("SettlementMethod", lambda node: node.choice(names.SETTLEMENT_METHODS), usual)
    if in_cash == (settlement == "physical"):
        raise option.need("SettlementMethod").refused("this does not go with the Settlement; check both", "bad-value")
    return rights.swaption(streams, _right(option, position, streams), _premiums(option, position), settlement)


def _callable_swap(data: Node) -> Keys:
    option = data.need("OptionData")
    position = option.need("LongShort").choice(names.POSITIONS)
    option.read("Settlement", lambda node: node.choice({"Physical": True}), True)
    streams = _streams(data)
    return rights.cancellable(streams, _right(option, position, streams), _premiums(option, position))


def _streams(data: Node) -> list[Stream]:
    return [stream(node) for node in data.all("LegData") or [data.need("LegData")]]


def _right(option: Node, position: int, streams: list[Stream]) -> Right:
    style = option.need("Style")
    is_american = style.choice({"European": False, "Bermudan": False, "American": True})
    if schedule := option.given("ExerciseSchedule"):
        effects = dates.Schedule.of(schedule).days
    else:
        effects = sorted(
            day.day() for day in option.all("ExerciseDates/ExerciseDate") or [option.need("ExerciseDates/ExerciseDate")]
        )
    if len(effects) != {"european": 1, "american": 2}.get(style.text().lower(), len(effects)):
        raise style.refused("a European option has one exercise date, and an American its first and last", "bad-value")
    notice = option.read("NoticePeriod", dates.tenor, Tenor())
    adjust = Adjustment(
        option.read("NoticeConvention", dates.rule, "unadjusted"),
        option.read("NoticeCalendar", dates.calendar, NO_HOLIDAYS),
    )
    in_days = option.read("NoticePeriod", Node.text, "").upper().endswith("D")
    decisions = [
        adjust(adjust.add_days(day, -notice.days) if in_days else add_tenor(day, notice * -1)) for day in effects
    ]
    effects = list(map(max, effects, decisions))
    cuts_periods = option.read("MidCouponExercise", Node.flag, is_american)
    return Right(option, position, decisions, effects, is_american, cuts_periods, _fees(option, effects, streams))


def _fees(option: Node, days: list[date], streams: list[Stream]) -> list[Decimal]:
    """A fee for each exercise, by its place or from its `startDate`: an amount, or a share of the notional."""
    for term in ("Period", "Convention", "Calendar"):
        given = option.given(f"ExerciseFeeSettlement{term}")
        if given and given.text() and term == "Period" and dates.tenor(given).years:
            given.warn("term-left-out", "the fee is paid on the day on which the exercise takes effect")
    nodes = option.all("ExerciseFees/ExerciseFee")
    starts = [node.read("@startDate", Node.day, date.min) for node in nodes]
    are_shares = [
        node.read("@type", lambda kind: kind.choice({"Absolute": False, "Percentage": True}), False) for node in nodes
    ]
    values = [node.number() for node in nodes]
    fees = []
    for place, day in enumerate(days if nodes else ()):
        row = min(place, len(nodes) - 1)
        if max(starts) > date.min:
            row = max((row for row, start in enumerate(starts) if start <= day), default=-1)
        fees.append(
            Decimal(0) if row < 0 else values[row] * (rights.notional_on(streams, day) if are_shares[row] else 1)
        )
    return fees


def _premiums(holder: Node, position: int) -> list[Payment]:
    """Whoever is long pays them. Older files give one, with the word Premium before each of its terms."""
    found = [(node, "") for node in holder.all("Premiums/Premium")]
    if holder.read("PremiumAmount", Node.number, Decimal(0)):
        found.append((holder, "Premium"))
    else:
        holder.read("PremiumCurrency", Node.text, "")
        holder.read("PremiumPayDate", Node.text, "")
    return [
        Payment(
            node,
            node.need(f"{prefix}PayDate").day(),
            -position * node.need(f"{prefix}Amount").number(),
            node.need(f"{prefix}Currency").text(),
        )
        for node, prefix in found
    ]


_PRODUCTS = {
    "Swap": _swap,
    "CrossCurrencySwap": _swap,
    "CapFloor": _cap,
    "ForwardRateAgreement": _fra,
    "Swaption": _swaption,
    "CallableSwap": _callable_swap,
}
