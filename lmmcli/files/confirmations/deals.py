"""Legs and payments, put together as the simplest of lmm's deals that holds them."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.schedules import NO_HOLIDAYS, Adjustment, Keys
from lmmcli.files.confirmations.streams import Block, Exchanges, Payment, Stream

DATES_AS_GIVEN = {"calendar": NO_HOLIDAYS}
"""On a deal whose legs have their own calendars, this keeps a premium or an expiry on the day that the file gives."""

_STRIPS: dict[tuple[str, str], Keys] = {
    ("floating", "cap"): {"type": "cap"},
    ("floating", "floor"): {"type": "floor"},
    ("floating", "cap floor"): {"type": "collar"},
    ("cms", "cap"): {"type": "cms_cap"},
    ("cms", "floor"): {"type": "cms_floor"},
    ("cms_spread", "cap"): {"type": "cms_spread_option", "option": "call"},
    ("cms_spread", "floor"): {"type": "cms_spread_option", "option": "put"},
}
_EXCHANGES = {(True, True): "both", (False, True): "final", (False, False): "none"}


def swap(node: Node, streams: Sequence[Stream], payments: Sequence[Payment]) -> Keys:
    """A deal with no right to exercise."""
    if len({stream.currency for stream in streams}) > 1:
        return _cross_currency_swap(node, streams, payments)
    _refuse_resets(streams)
    payments = [*payments, *(principal for stream in streams for principal in stream.principals())]
    if not streams:
        return _payments_alone(node, payments)
    if len(streams) == 1 and (strip := _strip(streams[0], payments)):
        return strip
    currency = streams[0].currency
    return {"type": "swap", "currency": currency, "legs": legs(streams)} | premium(payments, currency)


def _refuse_resets(streams: Sequence[Stream]) -> None:
    for stream in streams:
        if stream.resets_to:
            raise stream.node.refused("a notional that resets needs a second leg, in the currency that it follows")


def legs(streams: Sequence[Stream]) -> list[Keys]:
    return [
        Block(
            stream.node,
            {"side": "pay" if stream.pays else "receive", "notional": stream.by_date(stream.notionals)}
            | stream.keys
            | {"coupon": stream.coupon()},
        )
        for stream in streams
    ]


def netted(payments: Sequence[Payment]) -> dict[date, Decimal]:
    totals: dict[date, Decimal] = {}
    for payment in sorted(payments, key=lambda payment: payment.day):
        totals[payment.day] = totals.get(payment.day, Decimal(0)) + payment.amount
    return {day: total for day, total in totals.items() if total}


def premium(payments: Sequence[Payment], currency: str, position: int = 1) -> Keys:
    """The keys for payments that are made whatever happens. A premium is what the holder pays."""
    _check_currencies(payments, currency)
    premiums = [{"amount": -position * amount, "date": day} for day, amount in netted(payments).items()]
    return DATES_AS_GIVEN | {"premium": premiums} if premiums else {}


def _check_currencies(payments: Sequence[Payment], *currencies: str) -> None:
    for payment in payments:
        if payment.currency not in currencies:
            trade = " and ".join(currencies)
            raise payment.node.refused(f"this is in {payment.currency}, and its trade in {trade}; book it by itself")


def position_of(sign: int) -> Keys:
    return {"position": "long" if sign > 0 else "short"}


def _payments_alone(node: Node, payments: Sequence[Payment]) -> Keys:
    if not payments:
        raise node.refused("this has no legs; add them", "missing-key")
    *earlier, last = payments
    keys = {"type": "payment", "currency": last.currency, "amount": last.amount, "date": last.day}
    return keys | DATES_AS_GIVEN | premium(earlier, last.currency)


def _strip(stream: Stream, payments: Sequence[Payment]) -> Keys | None:
    """A cap, a floor or a collar, if the leg is just that."""
    options = sorted(stream.options, key=lambda option: option.kind)
    underlying = dict(stream.underlying.keys) if stream.underlying else {}
    kind = _STRIPS.get((underlying.pop("type", ""), " ".join(option.kind for option in options)))
    is_strangle = len(options) == 2 and options[0].sign == options[1].sign
    compounds_spread = stream.keys.get("spread_compounded") or stream.keys.get("compounding")
    if kind is None or is_strangle or stream.is_geared or stream.formula or compounds_spread:
        return None
    paying = Adjustment(stream.keys["payment_business_day"], stream.keys["payment_calendar"])
    for payment in payments:
        if (day := paying(payment.day)) != payment.day:
            payment.node.warn("term-assumed", f"{payment.day} is a holiday of the leg's, so this is paid on {day}")
    underlying.pop("floor", None)
    names = ["strike"] if len(options) == 1 else ["cap", "floor"]
    strikes = [stream.rates(stream.plus_spread(option.strikes, -1)) for option in options]
    position = stream.sign * options[0].sign
    keys = kind | {"currency": stream.currency} | position_of(position) | underlying
    keys |= {"notional": stream.by_date(stream.notionals)} | dict(zip(names, strikes, strict=True))
    return keys | premium(payments, stream.currency, position) | stream.keys | stream.coupon_terms


def _cross_currency_swap(node: Node, streams: Sequence[Stream], payments: Sequence[Payment]) -> Keys:
    """The first leg is written as the domestic one. Each names its currency, so the market may have them either way."""
    if len(streams) != 2 or streams[0].pays == streams[1].pays:
        raise node.refused("a swap in two currencies must have two legs, one paid and one received")
    first, second = streams
    _check_currencies(payments, first.currency, second.currency)
    keys: Keys = {"type": "cross_currency_swap", "side": "payer" if first.pays else "receiver"}
    exchange = _exchange(first)
    joint = Adjustment("following", "+".join(stream.keys["payment_calendar"] for stream in streams))
    principals = [] if first.resets_to or second.resets_to else [*first.principals(), *second.principals()]
    move_together = all(joint(principal.day) == principal.day for principal in principals)
    if exchange is None or exchange != _exchange(second) or not move_together:
        if first.resets_to or second.resets_to:
            raise node.refused("where a notional resets, both legs must exchange their principals alike")
        exchange = "none"
        payments = [*payments, *principals]
    keys["exchange"] = exchange
    for name, stream, other in (("domestic", first, second), ("foreign", second, first)):
        coupon = stream.coupon()
        if coupon.pop("type") not in ("fixed", "floating"):
            raise stream.node.refused("a leg of a swap in two currencies must pay a fixed rate, or one on its index")
        leg: Keys = {"currency": stream.currency}
        if stream.resets_to:
            currency, notionals = stream.resets_to
            if currency != other.currency or other.resets_to or set(notionals) != set(other.notionals):
                raise stream.node.refused("a notional that resets must follow the other leg's")
            keys["resetting"] = name
        if stream.notionals:
            leg["notional"] = stream.notionals[0] if stream.resets_to else stream.by_date(stream.notionals)
        leg |= coupon
        if own := netted([payment for payment in payments if payment.currency == stream.currency]):
            leg["payments"] = own
        keys[f"{name}_leg"] = Block(stream.node, leg | stream.keys)
    return keys


def _exchange(stream: Stream) -> str | None:
    """lmm's word for a leg's exchanges. In it, a notional that changes is exchanged if the last one is."""
    changes = stream.resets_to is not None or len(set(stream.notionals)) > 1
    if changes and stream.exchanges.interim != stream.exchanges.final:
        return None
    return _EXCHANGES.get((stream.exchanges.initial, stream.exchanges.final))


def check_exercisable(node: Node, streams: Sequence[Stream]) -> None:
    """Refuse what lmm's options on swaps cannot hold."""
    if len({stream.currency for stream in streams}) != 1:
        raise node.refused("an option on a swap must have legs, and all in one currency")
    _refuse_resets(streams)
    if netted([principal for stream in streams for principal in stream.principals()]):
        exchanging = next(stream for stream in streams if stream.exchanges != Exchanges())
        raise exchanging.node.refused("principals that are exchanged only if the swap runs are not modelled")
