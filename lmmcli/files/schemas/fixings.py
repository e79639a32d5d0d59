"""A market file's rates by day: an index's fixings, swap rates by tenor, and exchange rates, past and forward."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Tag

from lmmcli.errors import Invalid, at_key
from lmmcli.files.schemas.curves import (
    FixingsBlock,
    FromFile,
)
from lmmcli.market.dates.clock import Clock
from lmmcli.market.fixings import Fixings
from lmmcli.parsing import fields as f


def _fixings_shape(value: Any) -> str:
    """Fixings are a block with keys such as `file`, or simply a mapping from date to rate."""
    if isinstance(value, dict) and any(f.word(key) in FixingsBlock.model_fields for key in value):
        return "<block>"
    return "<dates>"


AnyFixings = Annotated[
    Annotated[FixingsBlock, Tag("<block>")] | Annotated[dict[f.TimeKey, f.RateOrGap], Tag("<dates>")],
    Discriminator(_fixings_shape),
]


def _exchange_rate(text: str, context: f.Context) -> float:
    if (rate := f.number(text, context)) <= 0:
        raise Invalid("an exchange rate is positive; give domestic units for one foreign unit")
    return rate


ExchangeRates = dict[f.TimeKey, Annotated[float | None, f.Parsed(_exchange_rate, gaps=True)]]


class FxFixingsBlock(FromFile):
    rates: ExchangeRates | None = None


AnyFxFixings = Annotated[
    Annotated[FxFixingsBlock, Tag("<block>")] | Annotated[ExchangeRates, Tag("<dates>")], Discriminator(_fixings_shape)
]


class OutrightsBlock(FromFile):
    rates: f.ByTime[f.Positive]


AnyOutrights = Annotated[
    Annotated[OutrightsBlock, Tag("<block>")] | Annotated[f.ByTime[f.Positive], Tag("<dates>")],
    Discriminator(_fixings_shape),
]


def _sharing_keys(by_tenor: Any) -> Any:
    """A `unit` or `date_order` beside the tenors holds for each of them."""
    if not isinstance(by_tenor, dict):
        return by_tenor
    shared = {f.word(key): value for key, value in by_tenor.items() if f.word(key) in ("unit", "date_order")}
    if not shared:
        return by_tenor
    blocks = {key: value for key, value in by_tenor.items() if f.word(key) not in shared}
    return {
        key: shared | (each if _fixings_shape(each) == "<block>" else {"rates": each}) for key, each in blocks.items()
    }


def built_fixings(fixings: Any, clock: Clock, where: str = "the market's `fixings`") -> Fixings:
    if isinstance(fixings, FixingsBlock | FxFixingsBlock):
        with at_key("rates"):
            return f.build_fixings(clock, fixings.rates or {}, where)
    return f.build_fixings(clock, fixings or {}, where)


def index_fixings(fixings: Any, clock: Clock, where: str = "the market's `fixings`") -> Fixings:
    published = built_fixings(fixings, clock, where)
    return replace(published, rates=clock.simple_rates(published.rates))


SwapRateFixings = Annotated[dict[f.Text, AnyFixings], BeforeValidator(_sharing_keys)]
