"""All the Greeks of a deal or a book."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from lmmcli.errors import InputError, Message
from lmmcli.risk.buckets import Bucket
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import scaled

GREEKS = ("delta", "hedge_vega", "vega", "correlation", "smile", "gamma", "theta")
BY_BUCKET = frozenset(GREEKS) - {"gamma", "theta"}

NOT_ASKED = "it was not asked for"


@dataclass(frozen=True, eq=False)
class Gamma:
    estimate: Estimate  # per basis point squared
    shift: float  # of the curve, to either side


@dataclass(frozen=True, eq=False)
class Theta:
    estimate: Estimate  # per calendar day
    carry: float  # the part of it that is interest on the price


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Each value is the change in the price for one unit of its bucket."""

    buckets: list[Bucket]
    values: Estimate  # [bucket]
    gamma: Gamma | None = None
    theta: Theta | None = None
    absent: dict[str, str] = field(default_factory=dict)  # why a Greek, or a part of it, is not given
    method: Literal["adjoint", "bump"] | None = None  # None for a book, and where there are no buckets
    smoothing: float | None = None  # the most that a jump was spread to either side

    def scaled(self, factor: float) -> "Sensitivities":
        if factor == 1:
            return self
        return replace(
            self,
            values=scaled(self.values, factor),
            gamma=Gamma(scaled(self.gamma.estimate, factor), self.gamma.shift) if self.gamma else None,
            theta=Theta(scaled(self.theta.estimate, factor), factor * self.theta.carry) if self.theta else None,
        )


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
