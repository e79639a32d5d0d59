"""The terms of an exercise right: its dates, notice, fee and price."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, WrapValidator

from lmmcli.errors import Invalid
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing import fields as f
from lmmcli.parsing.values import as_text, parse_tenor, split_unit
from lmmcli.products.exercise.dates import ExerciseTerms, Into
from lmmcli.trades.legs import Terms
from lmmcli.trades.terms import Resolver


@dataclass(frozen=True)
class BareDays:
    """A notice of "30 days". It is read in business days, though a term sheet mostly means calendar days."""

    count: int

    def __str__(self) -> str:
        return f"{self.count} days"


def _in_calendar_days(notice: Any) -> Any:
    """A `Tenor` counts calendar days, though its text, 30D, would be read in business days."""
    return f"{notice.days} calendar days" if isinstance(notice, Tenor) and not notice.months else notice


def _notice(text: str, _: Any) -> int | Tenor | BareDays:
    if days := re.fullmatch(r"(\d{1,4})_?(|b?d|business_days?|cd|calendar_days?|days?)", f.word(text)):
        count = int(days[1])
        unit = days[2]
        if unit.startswith("c"):
            return Tenor(days=count)
        return BareDays(count) if unit.startswith("day") and count else count
    if (tenor := parse_tenor(text)).years < 0:
        raise Invalid("notice cannot be negative; give such as 5 business days, 30 calendar days or 1M")
    return tenor


@dataclass(frozen=True)
class OfNotional:
    """A fee that is a share of the notional."""

    share: float


def _fee(text: str, context: f.Context) -> float | OfNotional:
    number, unit = split_unit(text)
    return number if unit is None else OfNotional(f.rate(text, context))


def _share_or_amount(fee: Any, parse: Callable[[Any], Any]) -> Any:
    """A share is not written in percent to be read back, which could change its last digit."""
    return OfNotional(f.rate(str(as_text(fee.share)), {})) if isinstance(fee, OfNotional) else parse(fee)


Price = Annotated[f.Share, f.within(0, f.INFINITY)]
Notice = Annotated[int | Tenor | BareDays, f.Parsed(_notice), BeforeValidator(_in_calendar_days)]
Fee = Annotated[
    Annotated[float | OfNotional, f.Parsed(_fee), WrapValidator(_share_or_amount), f.ONE]
    | Annotated[f.ByTime[f.Number], f.MAPPING],
    f.shapes("an amount, a share of the notional such as 10bp, or a mapping from date to amount"),
]


def exercise_terms(notice: int | Tenor | BareDays | None, fee: Any, resolver: Resolver, **dates: Any) -> ExerciseTerms:
    if isinstance(notice, BareDays):
        notice = notice.count
        resolver.warn(
            "notice-days-assumed",
            f"a notice of {notice} days is read in business days; write `{notice} calendar days` or "
            f"`{notice} business days` to say which",
        )
    if isinstance(fee, OfNotional):
        return ExerciseTerms(notice=notice, fee_share=fee.share, record=resolver.record, **dates)
    return ExerciseTerms(notice=notice, fee=f.by_date(fee), record=resolver.record, **dates)


class ExerciseBlock(Terms):
    """The dates on which an exercise takes effect: `dates`, or `every` from `first` to `last`."""

    style: Annotated[Literal["bermudan", "american"], f.Words] = "bermudan"
    """`american` is any business day from `first` to `last`."""
    every: f.Length | None = None
    """By default, each period. Of an American window, how often it is sampled."""
    first: f.Time | None = None
    last: f.Time | None = None
    dates: f.OneOrList[f.Time] | None = None
    notice: Notice | None = None
    """How long before that the decision falls: `10 business days` or `10D`, `30 calendar days`, or `1M`."""
    into: Annotated[Into, f.Words] = "next_period"
    """An exercise inside a period takes effect as the next one starts, or on its date with short coupons."""
    fee: Fee = 0.0
    """Paid on exercise by whoever exercises."""

    @property
    def is_sampled_unasked(self) -> bool:
        return self.style == "american" and self.into == "broken_period" and self.every is None

    def resolve(self, resolver: Resolver) -> ExerciseTerms:
        if self.dates is not None and any(key is not None for key in (self.every, self.first, self.last)):
            raise Invalid("give either `dates`, or `every`, `first` and `last`")
        if self.dates is not None and self.style == "american":
            raise Invalid("an American window has no list of dates; give `first` and `last`", "dates")
        dates = self.dates if self.dates is None or isinstance(self.dates, list) else [self.dates]
        return exercise_terms(
            self.notice,
            self.fee,
            resolver,
            every=self.every,
            first=self.first,
            last=self.last,
            dates=dates,
            into=self.into,
            american=self.style == "american",
        )


class CallBlock(ExerciseBlock):
    price: f.Stepped[Price] = 1.0
    """The price is a share of the notional outstanding; accrued interest is paid on top."""
    into: Annotated[Into, f.Words] = "broken_period"
    """With `next_period`, an exercise between coupon dates redeems the note on the next."""

    def resolve(self, resolver: Resolver) -> ExerciseTerms:
        return replace(super().resolve(resolver), price=f.by_date(self.price))
