"""What every deal is, and the terms that deals share: dates, legs and strikes."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

from lmmcli.codes import Code
from lmmcli.errors import Invalid, Message, at_key
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.schedule import ByDate
from lmmcli.market.dates.tenor import When
from lmmcli.market.market import Market
from lmmcli.parsing import fields as f
from lmmcli.products.exercise_record import BadBooking, ExerciseRecord
from lmmcli.products.product import Product, with_premium
from lmmcli.products.schedule import Schedule, need_foreign
from lmmcli.trades.legs import LegBlock, LegKeys, Notionals, Terms, leg_keys, leg_of, paying_leg
from lmmcli.trades.solving import SolveBlock


@dataclass(frozen=True)
class Markets:
    """What a deal is resolved against."""

    domestic: Market
    foreign: Market | None = None
    spot: float = 1.0


@dataclass(frozen=True)
class Resolver(Markets):
    """Lays one deal's terms out on its markets, and gathers the warnings that its product will carry."""

    warnings: list[Message] = field(default_factory=list)
    record: ExerciseRecord = field(default_factory=ExerciseRecord)

    def warn(self, code: Code, text: str) -> None:
        self.warnings.append(Message(code, text))

    def point(self, when: When, key: str) -> float:
        with at_key(key):
            point = self.domestic.clock.point(when)
            self.domestic.clock.adjust(point)
            return point

    def schedule(self, start: float, end: float, leg: Leg, foreign: bool = False) -> Schedule:
        """A leg's periods, in the domestic currency or the foreign one."""
        market = need_foreign(self.foreign) if foreign else self.domestic
        leg = replace(leg, span=(start, end))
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
    """A strike at the forward rate, plus an offset."""

    offset: float = 0.0

    def __str__(self) -> str:
        return f"atm{self.offset:+}"


def _strike(text: str, context: f.Context) -> float | AtTheMoney:
    at_the_money = re.fullmatch(r"atmf?\s*(?:([+-])\s*(.+))?", text.strip(), re.IGNORECASE)
    if not at_the_money:
        return f.rate(text, context)
    sign, offset = at_the_money.groups()
    return AtTheMoney(f.rate(sign + offset, context) if sign else 0.0)


OneStrike = Annotated[float | AtTheMoney, f.Parsed(_strike)]
Strike = Annotated[
    Annotated[OneStrike, f.ONE] | Annotated[f.ByTime[f.Rate], f.MAPPING],
    f.shapes("a rate, `atm`, `atm+50bp`, or a mapping from date to rate"),
]


def resolved_strike(strike: float | AtTheMoney | Mapping[f.Stamp, float], par: Callable[[], float]) -> ByDate:
    return par() + strike.offset if isinstance(strike, AtTheMoney) else f.by_date(strike)


def with_strike(product: Product, strike: ByDate | None) -> Product:
    return replace(product, facts={**product.facts, "strike": strike}) if isinstance(strike, float) else product


PayerOrReceiver = Annotated[Literal["payer", "receiver"], f.Words]
CallOrPut = Annotated[Literal["call", "put"], f.Words]


class Premium(Terms):
    amount: f.Number
    """Paid by the holder, in the market's own currency; negative if received."""
    date: f.Time


Premiums = Annotated[
    Annotated[Premium, f.MAPPING] | Annotated[f.Some[Premium], f.LIST],
    f.shapes("its `amount` and `date`, or a list of those"),
]


class Deal(Terms):
    """A trade: the frozen terms of one deal, which know no market until they are resolved on one."""

    id: f.Text | None = None
    position: Annotated[Literal["long", "short"], f.Words] = "long"
    """`short` gives the value to the other party."""
    description: f.Text | None = None
    premium: Premiums | None = None
    """Counted until it is paid, whatever is exercised."""
    exercised: f.Time | None = None
    """Of a deal with a right: the date on which its exercise took effect, or will since notice was given."""
    lapsed: f.Time | None = None
    """Of a deal with a right: no exercise was made up to the one that takes effect on this date."""
    solve: SolveBlock | None = None

    def exercise_record(self, markets: Markets) -> ExerciseRecord:
        point = Resolver(markets.domestic).point
        return ExerciseRecord(
            exercised=None if self.exercised is None else point(self.exercised, "exercised"),
            lapsed=None if self.lapsed is None else point(self.lapsed, "lapsed"),
        )

    def resolve(self, markets: Markets, record: ExerciseRecord | None = None) -> Product:
        """The deal laid out on these markets, with the warnings that its terms gave. A fault raises `Invalid`.

        A `record` stands in for the deal's own `exercised` and `lapsed`.
        """
        record = record or self.exercise_record(markets)
        resolver = Resolver(markets.domestic, markets.foreign, markets.spot, record=record)
        try:
            product = replace(self.product(resolver), decisions=tuple(record.decisions))
        except BadBooking as error:
            error.key = (error.own_key,)
            raise
        for key in ("exercised", "lapsed"):
            if getattr(self, key) is not None and not record.decisions:
                raise Invalid("this deal has no right to exercise; leave this out", key)
        if self.premium is not None:
            with at_key("premium"):
                product = self._with_premium(product, resolver, self.premium)
        return replace(product, warnings=tuple(resolver.warnings)) if resolver.warnings else product

    def _with_premium(self, product: Product, resolver: Resolver, given: Premium | list[Premium]) -> Product:
        premiums = given if isinstance(given, list) else [given]
        clock = resolver.domestic.dates.payment_clock(paying_leg(self))
        days = [clock.adjust(resolver.point(premium.date, "date")) for premium in premiums]
        amounts = [premium.amount for premium in premiums]
        return with_premium(product, clock, days, amounts, resolver.domestic.paid_through)

    @abstractmethod
    def product(self, resolver: Resolver) -> Product:
        """The deal's product, without its premium."""


class Dated(LegBlock):
    """Periods from `start` to `end`, or for `tenor`, or on listed `dates`."""

    start: f.Time | None = None
    end: f.Time | None = None
    tenor: f.Length | None = None

    def span(self, resolver: Resolver, leg: Leg | None = None, default: "Dated | None" = None) -> tuple[float, float]:
        """The unadjusted start and end of a leg. `default` has them where neither this block nor listed dates do."""
        leg = leg or self.leg()
        starts = [self.start, leg.dates[0] if leg.dates else None, default.start if default else None]
        when = next((start for start in starts if start is not None), None)
        if when is None:
            raise Invalid("this key is missing; add it (0 is the spot date)", "start", code="missing-key")
        start = resolver.point(when, "start")
        if self.end is not None or self.tenor is not None:
            return start, self.end_after(start, resolver, leg)
        if leg.dates:
            return start, resolver.point(leg.dates[-1], "dates")
        return start, (default or self).end_after(start, resolver, leg)

    def end_after(self, start: float, resolver: Resolver, leg: Leg) -> float:
        if self.end is not None and self.tenor is None:
            return resolver.point(self.end, "end")
        if self.end is not None or self.tenor is None:
            raise Invalid("give either `end` or `tenor`")
        with at_key("tenor"):
            return resolver.domestic.dates.tenor_after(start, self.tenor, leg)

    def leg(self, *inner: LegKeys) -> Leg:
        """The leg on these terms, and then those of the blocks inside this one."""
        return leg_of(leg_keys(self), *inner)


class DealWithPeriods(Deal, Dated):
    def schedule(self, resolver: Resolver, leg: Leg | None = None) -> Schedule:
        """The deal's periods: one for each tenor of the index, unless it says otherwise."""
        leg = resolver.domestic.dates.index_leg(leg or self.leg())
        return resolver.schedule(*self.span(resolver, leg), leg)


class DealWithNotional(DealWithPeriods):
    notional: Notionals

    def schedule(self, resolver: Resolver, leg: Leg | None = None) -> Schedule:
        return super().schedule(resolver, leg).while_outstanding(f.by_date(self.notional))
