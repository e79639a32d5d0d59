"""A deal as a file gives it, parted into its terms and what stands beside them."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from lmmcli.errors import Invalid, Message
from lmmcli.files.layouts.blotter_words import Amounts, deal_keys, is_tag, keys_by_type, position_for, side_for
from lmmcli.files.readers.words import column_name
from lmmcli.parsing.base import type_of, word
from lmmcli.parsing.spelling import Spelling
from lmmcli.parsing.values import may_be_in, tidied


@dataclass
class DealParts:
    terms: Any  # for the deal's schema
    market: str | None = None
    tags: dict[str, str] = field(default_factory=dict)
    currencies: list[tuple[str, str]] = field(default_factory=list)  # each code or sign, with its key
    doubts: list[Message] = field(default_factory=list)
    fault: Invalid | None = None

    def text(self, name: str) -> str | None:
        """A plain term, which is known even if the deal is faulty."""
        if not isinstance(self.terms, dict):
            return None
        texts = (value.strip() for key, value in self.terms.items() if word(key) == name and isinstance(value, str))
        return next(texts, None)


def deal_parts(data: Any, tags: Collection[str], spelling: Spelling | None) -> DealParts:
    """`tags` names descriptive keys besides the usual ones, and `spelling` is that of the deal's table."""
    if not isinstance(data, dict):
        return DealParts(data)
    parts = DealParts({})
    own_keys = keys_by_type().get(type_of(data) or "", deal_keys())
    for key, value in data.items():
        name = word(key)
        is_text = value is None or isinstance(value, str)
        if name == "market" and is_text:
            parts.market = value if value and value.strip() else None
        elif name == "currency" and is_text:
            if value:
                parts.currencies.append((value.strip().upper(), name))
        elif name == "tags":
            _take_tags(parts, value)
        elif is_text and (is_tag(name, tags) or (name == "date" and name in tags and name not in own_keys)):
            _take_tags(parts, {name: value})
        else:
            parts.terms[key] = value
            if name in tags and name in deal_keys() and is_text:
                _take_tags(parts, {name: value})
    _in_our_words(parts)
    amounts = Amounts(spelling)
    try:
        parts.terms = amounts.in_block(parts.terms)
    except Invalid as fault:
        parts.fault = fault
    parts.currencies += amounts.currencies
    if type_of(data) == "payment":  # its currency is a term
        named = list(dict.fromkeys(code for code, key in parts.currencies if key != "premium"))
        if named:
            parts.terms["currency"] = named[0]
        if not all(may_be_in(code, named[0]) for code in named[1:]):
            parts.fault = Invalid(f"this is in {named[1]}, and `currency` says {named[0]}; correct one", "amount")
    return parts


def _take_tags(parts: DealParts, tags: Any) -> None:
    if tags is None:
        return
    if not isinstance(tags, dict) or not all(value is None or isinstance(value, str) for value in tags.values()):
        parts.fault = Invalid("give a mapping from name to text, such as {book: RATES1}", "tags")
        return
    parts.tags |= {column_name(name): tidied(value) for name, value in tags.items() if value}


def _in_our_words(parts: DealParts) -> None:
    typed_position = word(parts.text("position"))
    for key, value in parts.terms.items():
        if word(key) == "side":
            parts.terms[key] = side_for(value)
        elif word(key) == "position":
            parts.terms[key] = position_for(value)
    side = parts.text("side")
    is_sold = parts.text("position") == "short" and typed_position != "short"
    # Some blotters call every receiver swap a sale, and mean no more by it.
    if is_sold and side == "receiver" and word(parts.text("type")) == "swap":
        message = "a receiver swap that is sold is priced as a payer; write `short` if that is meant, or else `long`"
        parts.doubts.append(Message("doubtful-position", message, key=("position",)))
