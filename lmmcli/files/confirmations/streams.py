"""A leg as either format gives it, and its coupon in lmm's keys."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.schedules import Adjustment, Keys, Layout
from lmmcli.market.dates.tenor import Tenor

ByPeriod = list[Decimal]

_OF_ONE_CURRENCY = {
    *("EURIBOR", "STIBOR", "NIBOR", "CIBOR", "TIBOR", "TIIE", "CDOR", "BBSW", "BKBM", "HIBOR", "JIBAR", "WIBOR"),
    *("PRIBOR", "BUBOR", "ROBOR", "SIBOR", "SHIBOR", "KLIBOR", "TAIBOR", "TELBOR", "SAIBOR", "EIBOR"),
}


def term_index(currency: str, family: str, tenor: Tenor) -> str:
    """A market's name for a term rate: EURIBOR-6M, or with its currency, as in GBP-LIBOR-6M."""
    name = f"{family}-{tenor.months}M" if tenor.months else f"{family}-{tenor}"
    return name if family in _OF_ONE_CURRENCY else f"{currency}-{name}"


class Percent(Decimal):
    """A rate, which is written with its %."""


class Block(Keys):
    """Keys that know the line of the element that they come from."""

    def __init__(self, node: Node, keys: Keys) -> None:
        super().__init__(keys)
        self.line = node.line


class Payment(NamedTuple):
    node: Node
    day: date  # adjusted
    amount: Decimal  # to us
    currency: str


class Exchanges(NamedTuple):
    """Which of a leg's principals change hands."""

    initial: bool = False
    interim: bool = False
    final: bool = False


class Option(NamedTuple):
    """A strip of options on a leg's rate, gearing and spread included."""

    kind: Literal["cap", "floor"]
    sign: int  # one if whoever receives the leg holds it
    strikes: ByPeriod


@dataclass(frozen=True)
class Underlying:
    """What a coupon is set from: the keys of lmm's coupon on it, if it has one, and the same as a formula."""

    keys: Keys
    formula: str

    @staticmethod
    def index() -> "Underlying":
        return Underlying({"type": "floating"}, "index")

    @staticmethod
    def cms(tenor: Tenor) -> "Underlying":
        return Underlying({"type": "cms", "swap_tenor": tenor}, f"cms({tenor})")

    @staticmethod
    def cms_spread(long: Tenor, short: Tenor) -> "Underlying":
        keys = {"type": "cms_spread", "long_tenor": long, "short_tenor": short, "floor": None}
        return Underlying(keys, f"(cms({long}) - cms({short}))")


@dataclass
class Stream:
    """Pays gearing * underlying + spread, within its floor and cap; or only its `options` on that rate.

    A fixed rate is a spread over nothing. An empty list is a term that the leg lacks.
    """

    node: Node
    pays: bool  # whether we do
    currency: str
    keys: Keys  # of its dates and its index
    layout: Layout
    notionals: ByPeriod = field(default_factory=list)
    underlying: Underlying | None = None
    gearing: ByPeriod = field(default_factory=list)
    spread: ByPeriod = field(default_factory=list)
    floor: ByPeriod = field(default_factory=list)
    cap: ByPeriod = field(default_factory=list)
    options: list[Option] = field(default_factory=list)
    formula: str = ""  # what it pays instead, in terms of all that as {rate}, and of `let`
    let: Keys = field(default_factory=dict)
    coupon_terms: Keys = field(default_factory=dict)  # such as `in_arrears`
    exchanges: Exchanges = field(default_factory=Exchanges)
    resets_to: tuple[str, ByPeriod] | None = None  # the currency and the notionals that its own notional follows

    @property
    def sign(self) -> int:
        return -1 if self.pays else 1

    @property
    def is_geared(self) -> bool:
        return any(gearing != 1 for gearing in self.gearing)

    @property
    def is_plain(self) -> bool:
        """Whether it pays a fixed rate, or the index in advance plus a spread."""
        is_simple = not (self.is_geared or self.floor or self.cap or self.options or self.formula or self.coupon_terms)
        return is_simple and self.underlying in (None, Underlying.index())

    def by_date(self, values: Sequence[Decimal]) -> Any:
        """One value, or each new one by the unadjusted start of its period."""
        steps = {
            self.layout.points[row]: value for row, value in enumerate(values) if not row or value != values[row - 1]
        }
        return steps if len(steps) > 1 else values[0]

    def rates(self, values: ByPeriod) -> Any:
        return self.by_date([Percent(value) for value in values])

    def plus_spread(self, rates: ByPeriod, sign: int = 1) -> ByPeriod:
        if not rates or not self.spread:
            return rates
        return [rate + sign * spread for rate, spread in zip(rates, self.spread, strict=True)]

    def coupon(self) -> Keys:
        if self.underlying is None:
            return {"type": "fixed", "rate": self.rates(self.spread)} | self.coupon_terms
        terms: Keys = {"gearing": self.by_date(self.gearing)} if self.is_geared else {}
        for key, values in (
            ("spread", self.spread if any(self.spread) else []),
            ("floor", self.floor),
            ("cap", self.cap),
        ):
            terms |= {key: self.rates(values)} if values else {}
        if self.underlying.keys and not self.options and not self.formula:
            return self.underlying.keys | terms | self.coupon_terms
        return self._as_formula(self.underlying.formula, terms) | self.coupon_terms

    def _as_formula(self, rate: str, let: Keys) -> Keys:
        for key, form in (("gearing", "gearing * {}"), ("spread", "{} + spread")):
            rate = form.format(rate) if key in let else rate
        for key, form in (("floor", "max({}, floor)"), ("cap", "min({}, cap)")):
            rate = form.format(rate) if key in let else rate
        payoffs = []
        for place, option in enumerate(self.options, 1):
            let[f"strike_{place}"] = self.rates(option.strikes)
            excess = f"{rate} - strike_{place}" if option.kind == "cap" else f"strike_{place} - ({rate})"
            payoffs.append(f"{'+' if option.sign > 0 else '-'} max({excess}, 0)")
        rate = (self.formula or "{rate}").format(rate=" ".join(payoffs).removeprefix("+ ") or rate)
        let |= self.let
        return {"type": "formula", "rate": rate} | ({"let": let} if let else {})

    def principals(self) -> list[Payment]:
        """Whoever receives the leg lends its notional. A payment lag delays only the coupons."""
        notionals = self.notionals
        days = list(map(Adjustment(self.keys["payment_business_day"], self.keys["payment_calendar"]), self.layout.days))
        flows = [(days[0], -notionals[0])] if self.exchanges.initial else []
        if self.exchanges.interim:
            flows += zip(days[1:], map(Decimal.__sub__, notionals, notionals[1:]), strict=False)
        if self.exchanges.final:
            flows.append((days[-1], notionals[-1]))
        return [Payment(self.node, day, self.sign * amount, self.currency) for day, amount in flows if amount]
