"""A blotter's words for a deal's keys, choices and amounts, and for the tags that only describe it."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, get_args

from lmmcli.errors import Invalid, at_key
from lmmcli.parsing.amounts import plain_amount
from lmmcli.parsing.fields import word
from lmmcli.parsing.spelling import Spelling
from lmmcli.parsing.values import quoted
from lmmcli.trades.catalogue import AnyDeal

_USUAL_TAGS = {
    *("book", "trading_book", "portfolio", "folder", "desk", "trader", "sales", "salesperson", "strategy", "account"),
    *("client", "customer", "broker", "entity", "legal_entity", "issuer", "ccp", "clearing_house"),
    *("isin", "cusip", "sedol", "lei", "uti", "usi", "upi", "external_id"),
    *("comment", "comments", "note", "notes", "remark", "remarks", "name", "trade_date"),
}
_SUFFIX = r"(_?(id|name|code|ref|no\.?|number|#))?"
NETTING_SET = re.compile(rf"(netting(_?(set|agreement|group|node))?|net_?set){_SUFFIX}")
COUNTERPARTY = re.compile(rf"(counter_?party|cpty){_SUFFIX}")
"""The tags that `lmm exposure` acts on, under each of their names."""


@cache
def keys_by_type() -> dict[str, frozenset[str]]:
    """The keys of each type of deal."""
    union = get_args(AnyDeal)[0]
    keys = {}
    for member in get_args(union):
        fields = get_args(member)[0].model_fields
        for type_name in get_args(fields["type"].annotation):
            keys[type_name] = frozenset(fields)
    return keys


@cache
def deal_keys() -> frozenset[str]:
    """Every key that some deal has."""
    return frozenset({"market", "currency", "tags"}).union(*keys_by_type().values())


def is_tag(name: str, named: Collection[str]) -> bool:
    """Whether a column or a key only describes a deal: a usual one, one that is `named`, or such as tags.region."""
    is_usual = name in _USUAL_TAGS or bool(NETTING_SET.fullmatch(name) or COUNTERPARTY.fullmatch(name))
    return name not in deal_keys() and (is_usual or name in named or name.startswith("tags."))


def values_of(tags: Mapping[str, str], names: re.Pattern[str]) -> list[str]:
    """What a deal has under any of these names, with that of the shortest name first."""
    return [tags[name] for name in sorted(tags, key=len) if names.fullmatch(name)]


def _by_synonym(synonyms: dict[str, str]) -> dict[str, str]:
    return {synonym: ours for ours, theirs in synonyms.items() for synonym in theirs.split()}


# Synonyms are written without spaces or punctuation.
_KEYS = _by_synonym(
    {
        "id": "tradeid dealid tradeno dealno tradenumber dealnumber traderef dealref reference ref ticket trade deal",
        "type": "product producttype tradetype dealtype instrument instrumenttype",
        "side": "payrec payreceive payerreceiver payrcv recpay pr payrecfixed payreceivefixed fixedside",
        "position": "buysell bs longshort boughtsold",
        "notional": "nominal principal amount notionalamount nominalamount facevalue faceamount size",
        "strike": "strikerate strikeprice",
        "rate": "fixedrate couponrate fixedcoupon",
        "spread": "margin floatspread floatingspread",
        "start": "startdate effective effectivedate",
        "end": "enddate maturity maturitydate termination terminationdate",
        "tenor": "term",
        "expiry": "expirydate expiration expirationdate optionexpiry",
        "frequency": "freq payfreq paymentfrequency fixedfreq fixedfrequency couponfrequency",
        "day_count": "daycount dcc daycountconvention daycountfraction fixeddaycount",
        "floating_leg.frequency": "floatfreq floatfrequency floatingfrequency",
        "floating_leg.day_count": "floatdaycount floatingdaycount",
        "index": "floatindex floatingindex floatingrateindex referencerate",
        "option": "callput putcall optiontype",
        "settlement": "settlementtype settlementmethod",
        "currency": "ccy cur curr notionalcurrency notionalccy",
    }
)
_TYPES = _by_synonym(
    {
        "swap": "irs interestrateswap vanillaswap irswap ois oisswap fixedfloatswap payerswap receiverswap",
        "swaption": "europeanswaption swaptioneuropean payerswaption receiverswaption",
        "bermudan_swaption": "bermudan berm bermudanswaption bermudaswaption swaptionbermudan",
        "cancellable_swap": "cancelableswap",
        "fra": "forwardrateagreement",
        "collar": "interestratecollar ircollar",
        "cap": "interestratecap ircap",
        "floor": "interestratefloor irfloor",
        "cross_currency_swap": "xccy xccyswap ccs",
    }
)
_SIDES = _by_synonym(
    {
        "payer": "payer pay p pays paid payfixed payfix recfloat receivefloat receivefloating",
        "receiver": "receiver rec r receive receives received rcv recv recfixed receivefixed payfloat payfloating",
    }
)
_POSITIONS = _by_synonym({"long": "long l buy b bought buyer", "short": "short s sell sold seller"})
_FREQUENCIES = _by_synonym({"1Y": "a ann pa", "6M": "s sa semi", "3M": "q qtr qtrly", "1M": "m"})

AMOUNT_KEYS = ("notional", "fee", "amount", "point_value")


def _bare(text: Any) -> str:
    return re.sub(r"[\W_]+", "", text.lower()) if isinstance(text, str) else ""


def key_for(name: str) -> str:
    """The key that a column's name stands for; or the name itself, to be accepted or refused as a key."""
    return _KEYS.get(_bare(name), name)


def with_our_choices(row: dict[str, Any]) -> dict[str, Any]:
    """A row with our words for its type and frequencies, and its loosely named cells under the keys of its type."""
    deal = dict(row)
    typed = _bare(deal.get("type"))
    if typed in _TYPES:
        deal["type"] = _TYPES[typed]
    keys = keys_by_type().get(word(deal["type"]), frozenset()) if isinstance(deal.get("type"), str) else frozenset()

    amount_key, other_name = ("amount", "notional") if "amount" in keys else ("notional", "amount")
    if other_name in deal:
        _move(deal, other_name, amount_key)
    if "direction" in deal:
        _move(deal, "direction", "position" if _bare(deal["direction"]) in _POSITIONS else "side")
    if word(deal.get("type")) == "fx_forward":
        if _bare(deal.get("position")) in ("buy", "sell"):
            _move(deal, "position", "side")
    elif word(deal.get("type")) == "fra" and _bare(deal.get("side")) in ("buy", "sell"):
        deal["side"] = "payer" if _bare(deal["side"]) == "buy" else "receiver"
    elif _bare(deal.get("side")) in _POSITIONS:
        _move(deal, "side", "position")
    if "option" not in keys and _bare(deal.get("option")) in _SIDES:
        _move(deal, "option", "side")
    for side in ("payer", "receiver"):
        if typed in _TYPES and typed.startswith(side) and side_for(deal.setdefault("side", side)) != side:
            raise Invalid(f"the type says {side}, and this says {quoted(str(deal['side']))}; correct one", "side")

    if isinstance(deal.get("coupon"), str):
        _move(deal, "coupon", "rate")
    if "rate" in deal and "strike" in keys:
        _move(deal, "rate", "strike")
    elif "rate" in deal and "coupon" in keys and "coupon" not in deal:
        deal["coupon"] = {"type": "fixed", "rate": deal.pop("rate")}

    for block in (deal, deal.get("floating_leg"), deal.get("fixed_leg")):
        if isinstance(block, dict) and "frequency" in block:
            block["frequency"] = frequency_for(block["frequency"])
    return deal


def _move(deal: dict[str, Any], old_key: str, new_key: str) -> None:
    """Unless the new key is taken: the old one then stays, and is refused."""
    if new_key not in deal:
        deal[new_key] = deal.pop(old_key)


def side_for(text: Any) -> Any:
    return _SIDES.get(_bare(text), text)


def frequency_for(text: Any) -> Any:
    return _FREQUENCIES.get(_bare(text), text)


def position_for(text: Any) -> Any:
    return _POSITIONS.get(_bare(text), text)


class Amounts:
    """Rewrites amounts such as 10MM and $10,000,000 as numbers, and remembers the currencies that they name."""

    def __init__(self, spelling: Spelling | None) -> None:
        self.spelling = spelling
        self.currencies: list[tuple[str, str]] = []  # each sign or code, with the deal's key that it was under

    def in_block(self, block: dict[str, Any], outer_key: str | None = None) -> dict[str, Any]:
        plain = dict(block)
        for key, value in block.items():
            name = word(key)
            if name in AMOUNT_KEYS:
                with at_key(name):
                    plain[key] = self._in_value(value, outer_key or name)
            elif isinstance(value, dict):
                with at_key(name):
                    plain[key] = self.in_block(value, outer_key or name)
            elif isinstance(value, list) and all(isinstance(leg, dict) for leg in value):
                with at_key(name):
                    plain[key] = [self.in_block(leg, outer_key or name) for leg in value]
        return plain

    def _in_value(self, value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {when: self._in_value(amount, key) for when, amount in value.items()}
        if not isinstance(value, str):
            return value
        amount, currency = plain_amount(value, self.spelling)
        if currency:
            self.currencies.append((currency, key))
        return amount
