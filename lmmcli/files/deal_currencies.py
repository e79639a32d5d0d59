"""The currencies that a deal names, held to those of its market."""

import re
from collections.abc import Iterable

from lmmcli.errors import Invalid
from lmmcli.files.magnitudes.doubts import Doubt
from lmmcli.files.readers.values import may_be_in
from lmmcli.files.schemas.terms import Markets


def currency_doubt(named: Iterable[tuple[str, str]], markets: Markets) -> Doubt | None:
    """Each is a code, a pair or a sign, with its key. Raises `Invalid` for one that the market does not have.

    Where the market has no currency, nothing can be checked, and the doubt says so.
    """
    currencies = [market.clock.conventions.currency for market in (markets.domestic, markets.foreign) if market]
    for text, key in named:
        if None in currencies:
            if key == "currency":
                return Doubt(f"{text} is not checked, since the market names no currency; give it `currency`", (key,))
            continue
        pair = re.fullmatch(r"([A-Z]{3})[ /-]?([A-Z]{3})", text)
        for part in pair.groups() if pair else [text]:
            if not any(may_be_in(part, str(currency)) for currency in currencies):
                in_market = " and ".join(map(str, currencies))
                raise Invalid(f"the deal is in {text}, but its market in {in_market}; give it its own `market`", key)
    return None
