"""The terms that deals share: dates, legs and strikes."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from lmmcli.errors import Invalid, at_key
from lmmcli.files.schemas import fields as f
from lmmcli.files.schemas.legs import LegBlock, LegKeys, Notionals, Terms, leg_keys, leg_of
from lmmcli.market.leg import Leg
from lmmcli.market.market import Market
from lmmcli.market.schedule import ByDate
from lmmcli.market.tenor import When
from lmmcli.products.premium import with_premium
from lmmcli.products.product import Product
from lmmcli.products.schedule import Schedule, need_foreign


@dataclass(frozen=True)
class Markets:
    """What a deal is resolved against."""

    domestic: Market
    foreign: Market | None = None
    spot: float = 1.0
    warnings: list[str] = field(default_factory=list)  # of the deal that is being resolved

    def point(self, when: When, key: str) -> float:
        with at_key(key):
            point = self.domestic.clock.point(when)
            self.domestic.clock.adjust(point)
            return point

    def schedule(self, start: float, end: float, leg: Leg, foreign: bool = False) -> Schedule:
        """A leg's periods, in the domestic currency or the foreign one."""
        market = need_foreign(self.foreign) if foreign else self.domestic
        points = market.dates.points(start, end, leg)
        schedule = Schedule(
            market=market,
            leg=leg,
            laid_out=points,
            whole=market.dates.periods(points, leg),
            foreign=self.foreign,
            is_foreign=foreign,
            warnings=self.warnings,
        )
        schedule.check_calendars()
        return schedule


@dataclass(frozen=True)
class AtTheMoney:
    offset: float


def _strike(text: str, context: Mapping[str, Any]) -> float | AtTheMoney:
    at_the_money = re.fullmatch(r"atmf?\s*(?:([+-])\s*(.+))?", text.strip(), re.IGNORECASE)
    if not at_the_money:
        return f.rate(text, context)
    sign, offset = at_the_money.groups()
    return AtTheMoney(f.rate(sign + offset, context) if sign else 0.0)


Strike = Annotated[
    Annotated[float | AtTheMoney, f.Parsed(_strike), f.ONE] | Annotated[f.ByTime[f.Rate], f.MAPPING],
    f.shapes("a rate, `atm`, `atm+50bp`, or a mapping from date to rate"),
]


def resolved_strike(strike: Any, par: Callable[[], float]) -> ByDate:
    return par() + strike.offset if isinstance(strike, AtTheMoney) else f.by_date(strike)


def with_strike(product: Product, strike: ByDate) -> Product:
    return replace(product, facts={**product.facts, "strike": strike}) if isinstance(strike, float) else product


Side = Annotated[Literal["payer", "receiver"], f.Words]
Option = Annotated[Literal["call", "put"], f.Words]


class Premium(Terms):
    amount: f.Number
    """Paid by the holder, in the market's own currency; negative if received."""
    date: f.Time


Premiums = Annotated[
    Annotated[Premium, f.MAPPING] | Annotated[f.Some[Premium], f.LIST],
    f.shapes("its `amount` and `date`, or a list of those"),
]


class Deal(Terms):
    id: f.Text | None = None
    position: Annotated[Literal["long", "short"], f.Words] = "long"
    """`short` gives the value to the other party."""
    description: f.Text | None = None
    premium: Premiums | None = None
    """Counted until it is paid, whatever is exercised."""

    def build(self, markets: Markets) -> Product:
        """The deal's product, with the warnings that its terms gave."""
        markets = replace(markets, warnings=[])
        product = self.product(markets)
        if self.premium is not None:
            with at_key("premium"):
                product = self._with_premium(product, markets, self.premium)
        return replace(product, warnings=(*product.warnings, *markets.warnings)) if markets.warnings else product

    def _with_premium(self, product: Product, markets: Markets, given: Premium | list[Premium]) -> Product:
        premiums = given if isinstance(given, list) else [given]
        clock = markets.domestic.dates.payment_clock(leg_of({"business_day": "following"}, leg_keys(self)))
        days = [clock.adjust(markets.point(premium.date, "date")) for premium in premiums]
        return with_premium(product, clock, days, [premium.amount for premium in premiums])

    def product(self, markets: Markets) -> Product:
        raise TypeError("each kind of deal makes its own product")


class Dated(LegBlock):
    """Periods from `start` to `end`, or for `tenor`, or on listed `dates`."""

    start: f.Time | None = None
    end: f.Time | None = None
    tenor: f.Length | None = None

    def span(self, markets: Markets, leg: Leg | None = None, default: "Dated | None" = None) -> tuple[float, float]:
        """The unadjusted start and end of a leg. `default` has them where neither this block nor listed dates do."""
        leg = leg or self.leg()
        starts = [self.start, leg.dates[0] if leg.dates else None, default.start if default else None]
        when = next((start for start in starts if start is not None), None)
        if when is None:
            raise Invalid("this key is missing; add it (0 is the spot date)", "start")
        start = markets.point(when, "start")
        if self.end is not None or self.tenor is not None:
            return start, self.end_after(start, markets, leg)
        if leg.dates:
            return start, markets.point(leg.dates[-1], "dates")
        return start, (default or self).end_after(start, markets, leg)

    def end_after(self, start: float, markets: Markets, leg: Leg) -> float:
        if self.end is not None and self.tenor is None:
            return markets.point(self.end, "end")
        if self.end is not None or self.tenor is None:
            raise Invalid("give either `end` or `tenor`")
        with at_key("tenor"):
            return markets.domestic.dates.tenor_after(start, self.tenor, leg)

    def leg(self, *inner: LegKeys) -> Leg:
        """The leg on these terms, and then those of the blocks inside this one."""
        return leg_of(leg_keys(self), *inner)


class Span(Deal, Dated):
    """A deal with periods."""

    def schedule(self, markets: Markets, leg: Leg | None = None) -> Schedule:
        """One period for each tenor of the index, unless the deal says otherwise."""
        leg = markets.domestic.dates.index_leg(leg or self.leg())
        return markets.schedule(*self.span(markets, leg), leg)


class Notional(Span):
    notional: Notionals

    def schedule(self, markets: Markets, leg: Leg | None = None) -> Schedule:
        return super().schedule(markets, leg).while_outstanding(f.by_date(self.notional))
