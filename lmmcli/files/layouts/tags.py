"""Tags: what describes a deal without being one of its terms, and passes through to the output."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import get_args

from lmmcli.files.schemas.deals import AnyDeal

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
