"""The inputs that a deal has a sensitivity to, and the pair of moved markets that measures one."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market
from lmmcli.market.vols.implied import SABR_RISKS
from lmmcli.market.vols.quotes import CurrencySide, QuoteName, Quotes

Greek = Literal["delta", "hedge_vega", "vega", "correlation", "smile"]

Side = CurrencySide | Literal["fx"]
"""Which part of a market of two currencies; empty where there is one currency."""

RATES_UNIT = "1% less decorrelation"

SPREAD_UNIT = "bp of spread"
SABR_UNITS = {name: f"0.01 of {name}" for name in SABR_RISKS}

_UNIT_SIZES = {
    **dict.fromkeys(SABR_UNITS.values(), 0.01),
    SPREAD_UNIT: 1e-4,
    "bp": 1e-4,
    "vol point": 0.01,
    "1%": 0.01,
    "0.01": 0.01,
    "1": 1.0,
    RATES_UNIT: 0.01,
}


@dataclass(frozen=True)
class Bucket:
    """One input of one market, and the unit that its sensitivity is given per."""

    kind: Greek
    unit: str
    curve: str = ""  # the curve's key in the market file
    pillar: str = ""  # an input of that curve (empty for one flat rate), or the FX spot
    quote: QuoteName | None = None
    parameter: str = ""  # a vol parameter of the model, a correlation, or a parameter of the smile
    side: Side = ""
    market: str = ""  # only in the total of a book that has several markets
    per_notional: float | None = field(default=None, compare=False)  # the figure of one unit of its quoted instrument

    @property
    def name(self) -> str:
        """The bucket's name within its market."""
        parts = [self.side, self.curve, self.pillar, self.parameter]
        if self.quote:
            parts.append(self.quote.terms if self.side == "fx" else self.quote.label)
        return " ".join(filter(None, parts))

    @property
    def size(self) -> float:
        """Its unit, as a decimal."""
        return _UNIT_SIZES[self.unit]

    @cached_property
    def label(self) -> str:
        return f"{self.market}: {self.name}" if self.market else self.name


@dataclass(frozen=True, eq=False)
class Difference:
    """A bucket whose sensitivity is the price in `after`, less that in `before`, over `size`."""

    bucket: Bucket
    before: PricingModel
    after: PricingModel
    size: float = 1.0


def curve_buckets(market: Market, curve: str) -> list[Bucket]:
    inputs = market.inputs[curve]
    return [
        Bucket("delta", SPREAD_UNIT if is_spread else "bp", curve=curve, pillar=pillar)
        for pillar, is_spread in zip(inputs.labels, inputs.is_spread, strict=True)
    ]


def sabr_buckets(market: Market) -> dict[str, list[Bucket]]:
    """Each of SABR's parameters at each node, where the swaptions are given so."""
    sabr = market.quotes.swaptions.sabr if market.quotes.swaptions else None
    if sabr is None:
        return {}
    return {
        name: [Bucket("vega", unit, parameter=f"{label} {name}") for label in sabr.nodes.labels]
        for name, unit in SABR_UNITS.items()
    }


FX_SPOT = Bucket("delta", "1%", side="fx", pillar="spot")


def fx_rate_buckets(fx: FxMarket) -> list[Bucket]:
    """The spot, and then each outright."""
    return [FX_SPOT, *(replace(FX_SPOT, pillar=f"forward {label}") for label in fx.forwards.labels)]


def quote_unit(quotes: Quotes) -> str:
    return "bp" if quotes.convention.is_normal else "vol point"


def quote_buckets(market: Market, block: str) -> list[Bucket]:
    quotes = market.quotes.blocks()[block]
    return [Bucket("vega", quote_unit(quotes), quote=name) for name in quotes.names]


def plain_name(name: str) -> str:
    """A bucket's name as it is matched. A deal in one currency has the domestic buckets, without that word."""
    return " ".join(name.lower().split()).removeprefix("domestic ")
