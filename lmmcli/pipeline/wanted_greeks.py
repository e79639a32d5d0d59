"""Which Greeks a run is to give, and for whom."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lmmcli.errors import InputError, Message
from lmmcli.risk.sensitivities import GREEKS


@dataclass(frozen=True, kw_only=True)
class WantedGreeks:
    names: frozenset[str]
    totals_only: bool = False  # those of the book and its groups, and of no deal
    group_by: Sequence[str] = ()


def chosen_greeks(*, every: bool, only: str | Iterable[str] | None, totals_only: bool) -> frozenset[str]:
    """From a list of names, or text such as "delta,hedge-vega". Asking for totals alone asks for Greeks too."""
    if only is None:
        return frozenset(GREEKS if every or totals_only else ())
    texts = [only] if isinstance(only, str) else only
    names = [name.strip() for text in texts for name in text.split(",") if name.strip()]
    remedy = f"use any of {', '.join(GREEKS)}"
    if not names:
        raise InputError([Message("uncoded", f"no Greek is named; {remedy}", "--only-greeks")])
    for name in names:
        if _spelt(name) not in GREEKS:
            raise InputError([Message("uncoded", f"'{name}' is not a Greek; {remedy}", "--only-greeks")])
    return frozenset(map(_spelt, names))


def _spelt(name: str) -> str:
    return name.lower().replace("-", "_").replace(" ", "_")
