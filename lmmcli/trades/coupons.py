"""The coupons that notes and swaps can pay. Each schema builds its coupon on a leg's schedule."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import ValidationInfo, model_validator

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import ByDate
from lmmcli.parsing import fields as f
from lmmcli.parsing.formula import meaning
from lmmcli.products.formula import named
from lmmcli.products.formula.building import formula_coupon
from lmmcli.products.formula.tree import INDEX, WEEKLY, Node, Observed, Settings
from lmmcli.products.legs import MakeCoupon
from lmmcli.products.rates import coupon_terms, coupons, indexes
from lmmcli.products.rates.floating import floating_coupon, floating_rate
from lmmcli.products.schedule import Schedule, need_foreign
from lmmcli.trades.formulas import FormulaKeys
from lmmcli.trades.legs import FIXING_KEYS, INDEX_KEYS, FixingTerms, IndexTerms, LegKeys, Terms, leg_keys, refuse

Rates = f.Stepped[f.Rate]


def column(schedule: Schedule, values: float | Mapping[f.Stamp, float], key: str) -> Floats:
    return schedule.column(f.by_date(values), key)


def if_given(values: float | Mapping[f.Stamp, float] | None) -> ByDate | None:
    return None if values is None else f.by_date(values)


class CouponTerms(Terms):
    """A coupon's terms. Each kind derives from one of the three classes below, by what its rate is set from."""

    is_fixed: ClassVar[bool] = False
    is_on_index: ClassVar[bool] = False

    @property
    def fixings_are_of(self) -> Observed | None:
        """The rate that its leg's `fixings` are of, if a formula can name it."""
        return INDEX if self.is_on_index else None

    @abstractmethod
    def build(self, schedule: Schedule) -> coupons.Coupon | coupons.Fixed:
        """The coupon on a leg's periods."""


class KnownRate(CouponTerms):
    """A coupon that has no fixings. Its leg takes the market's fixed leg's conventions."""

    is_fixed = True


class OnIndex(CouponTerms, IndexTerms):
    """A coupon on the leg's index, which takes an index's keys, such as `lookback`."""

    is_on_index = True


class OnOwnFixings(CouponTerms, FixingTerms):
    """A coupon on anything else that fixes, such as a swap rate or an exchange rate."""


class FixedCoupon(KnownRate):
    type: Annotated[Literal["fixed"], f.Words] = "fixed"
    rate: Rates

    def build(self, schedule: Schedule) -> coupons.Fixed:
        return coupons.Fixed.of(schedule, f.by_date(self.rate), "rate")


class ZeroCoupon(KnownRate):
    """Interest is added to the notional each period, and paid at the end or on exercise."""

    type: Annotated[Literal["zero_coupon"], f.Words] = "zero_coupon"
    rate: Rates
    compounding: Annotated[Literal["periodic", "annual"], f.Words] = "periodic"
    """A period multiplies what is owed by 1 + accrual * rate; or if `annual`, by (1 + rate) ^ accrual."""

    def build(self, schedule: Schedule) -> coupons.Fixed:
        return coupon_terms.zero_coupon(schedule, f.by_date(self.rate), is_annual=self.compounding == "annual")


class _Limited(Terms):
    floor: Rates | None = None
    cap: Rates | None = None

    def limits(self, schedule: Schedule) -> tuple[Floats | None, Floats | None]:
        return coupon_terms.floor_and_cap(schedule, if_given(self.floor), if_given(self.cap))


class _Geared(_Limited):
    gearing: f.Stepped[f.Number] = 1.0
    spread: Rates = 0.0

    def on(self, index: indexes.Index, schedule: Schedule) -> coupons.Geared:
        gearing = column(schedule, self.gearing, "gearing")
        spread = column(schedule, self.spread, "spread")
        return coupons.Geared(index, gearing, spread, *self.limits(schedule))


class FloatingTerms(_Geared):
    in_arrears: f.Flag = False

    def build(self, schedule: Schedule) -> coupons.Geared:
        gearing = column(schedule, self.gearing, "gearing")
        spread = column(schedule, self.spread, "spread")
        floor, cap = self.limits(schedule)
        return floating_coupon(schedule, spread, gearing=gearing, floor=floor, cap=cap, in_arrears=self.in_arrears)


class FloatingCoupon(FloatingTerms, OnIndex):
    """gearing * index + spread."""

    type: Annotated[Literal["floating"], f.Words] = "floating"


class InverseFloaterCoupon(_Limited, OnIndex):
    """rate - gearing * index, floored at zero unless told otherwise."""

    type: Annotated[Literal["inverse_floater"], f.Words] = "inverse_floater"
    rate: Rates
    gearing: f.Stepped[f.Number] = 1.0
    floor: Rates | None = 0.0
    in_arrears: f.Flag = False

    def build(self, schedule: Schedule) -> coupons.Geared:
        gearing = column(schedule, self.gearing, "gearing")
        rate = column(schedule, self.rate, "rate")
        return coupons.Geared(floating_rate(schedule, self.in_arrears), -gearing, rate, *self.limits(schedule))


class CmsCoupon(_Geared, OnOwnFixings):
    """gearing * swap rate + spread."""

    type: Annotated[Literal["cms"], f.Words] = "cms"
    swap_tenor: f.Length
    in_arrears: f.Flag = False
    fixings: f.ByTime[f.Rate] | None = None
    """The swap rate on past fixing dates."""

    @property
    def fixings_are_of(self) -> Observed:
        return Observed("cms", self.swap_tenor)

    def build(self, schedule: Schedule) -> coupons.Geared:
        return self.on(indexes.swap_rate(schedule, [(1.0, self.swap_tenor)], self.in_arrears), schedule)


class CmsSpreadCoupon(_Geared, OnOwnFixings):
    """A steepener: gearing * (long swap rate - short swap rate) + spread, floored at zero unless told otherwise."""

    type: Annotated[Literal["cms_spread"], f.Words] = "cms_spread"
    long_tenor: f.Length
    short_tenor: f.Length
    in_arrears: f.Flag = False
    floor: Rates | None = 0.0
    fixings: f.ByTime[f.Rate] | None = None
    """The difference on past fixing dates."""

    def build(self, schedule: Schedule) -> coupons.Geared:
        tenors = [(1.0, self.long_tenor), (-1.0, self.short_tenor)]
        return self.on(indexes.swap_rate(schedule, tenors, self.in_arrears), schedule)


class RangeAccrualCoupon(OnOwnFixings):
    """A rate, for the share of the period in which the index lies between `low` and `high`."""

    type: Annotated[Literal["range_accrual"], f.Words] = "range_accrual"
    rate: Rates
    low: Rates | None = None
    high: Rates | None = None
    index: f.Text | None = None
    """The market's, or one of its `index_curves`."""
    observe_every: f.Length = WEEKLY
    """From the period's start; each observation holds until the next."""

    is_on_index = True  # but as it is published, so with none of the keys that compound it

    def build(self, schedule: Schedule) -> coupons.Coupon:
        return named.range_accrual(
            schedule,
            f.by_date(self.rate),
            low=if_given(self.low),
            high=if_given(self.high),
            observe_every=self.observe_every,
        )


class SnowballCoupon(_Limited, OnIndex):
    """`initial` for the first period; then the coupon before + spread - gearing * index."""

    type: Annotated[Literal["snowball"], f.Words] = "snowball"
    initial: f.Rate
    spread: Rates
    gearing: f.Stepped[f.Number] = 1.0
    floor: Rates | None = 0.0
    in_arrears: f.Flag = False

    def build(self, schedule: Schedule) -> coupons.Coupon | coupons.Fixed:
        return named.snowball(
            schedule,
            initial=self.initial,
            gearing=f.by_date(self.gearing),
            spread=f.by_date(self.spread),
            floor=if_given(self.floor),
            cap=if_given(self.cap),
            in_arrears=self.in_arrears,
        )


class PowerReverseDualCoupon(_Limited, OnOwnFixings):
    """foreign_rate * exchange rate / initial_fx - domestic_rate, set at the period's end and floored at zero."""

    type: Annotated[Literal["power_reverse_dual"], f.Words] = "power_reverse_dual"
    foreign_rate: Rates
    domestic_rate: Rates
    initial_fx: f.Positive
    floor: Rates | None = 0.0
    fixings: f.ByTime[f.Positive] | None = None
    """The exchange rate on past fixing dates."""

    @property
    def fixings_are_of(self) -> Observed:
        return Observed("fx")

    def build(self, schedule: Schedule) -> coupons.Geared:
        need_foreign(schedule.foreign)
        index = indexes.exchange_rate(schedule)
        return coupon_terms.power_reverse_dual(
            schedule,
            index,
            foreign_rate=f.by_date(self.foreign_rate),
            domestic_rate=f.by_date(self.domestic_rate),
            initial_fx=self.initial_fx,
            floor=if_given(self.floor),
            cap=if_given(self.cap),
        )


class FormulaCoupon(FormulaKeys, OnIndex):
    """Any rate a year, written as a formula: see docs/formulas.md."""

    type: Annotated[Literal["formula"], f.Words] = "formula"
    rate: meaning.Text

    @model_validator(mode="after")
    def _means_something(self, info: ValidationInfo) -> Self:
        meaning.written_out(self.rate, ("rate",), self.names(), "number", info.context)
        return self

    @property
    def tree(self) -> Node:
        return meaning.written_out(self.rate, ("rate",), self.names(), "number")

    @property
    def is_on_index(self) -> bool:  # type: ignore[override]
        return INDEX in self.tree.observes

    @property
    def fixings_are_of(self) -> Observed | None:
        observed = self.tree.observes
        return observed[0] if len(observed) == 1 else INDEX if INDEX in observed else None

    def build(self, schedule: Schedule) -> coupons.Coupon | coupons.Fixed:
        tree = self.tree
        if not self.is_on_index:
            refuse(leg_keys(self), INDEX_KEYS - FIXING_KEYS, "the formula does not use `index`; leave this out")
        if self.in_arrears and tree.watches and not tree.fixes:
            raise Invalid("this does not move the days of `share` and `average`; leave it out", "in_arrears")
        if self.initial is not None and schedule.earlier is not None:
            raise Invalid("`previous` starts as the rate of the coupon before this one; leave this out", "initial")
        rate = self.fixings_are_of
        if rate is None and schedule.leg.fixings:
            raise Invalid(
                "these are for a formula's `index`, or its only rate; give those of swap rates in the market's "
                "`swap_rate_fixings`",
                "fixings",
            )
        fixings = {} if rate is None else {rate: schedule.leg.fixings}
        return formula_coupon(tree, schedule, Settings(self.in_arrears, self.observe_every, self.initial, fixings))


AnyCoupon: Any = f.one_of(
    FixedCoupon,
    ZeroCoupon,
    FloatingCoupon,
    InverseFloaterCoupon,
    CmsCoupon,
    CmsSpreadCoupon,
    RangeAccrualCoupon,
    SnowballCoupon,
    PowerReverseDualCoupon,
    FormulaCoupon,
)


def is_fixed(coupon: CouponTerms | None) -> bool:
    """Whether a coupon is fixed, as a strike is, for which None stands."""
    return coupon is None or coupon.is_fixed


def is_on_index(coupon: CouponTerms | None) -> bool:
    return coupon is not None and coupon.is_on_index


def coupon_keys(coupon: CouponTerms | None, around: LegKeys) -> LegKeys:
    """The leg's terms that a coupon gives. Those given `around` it, for its leg alone, must mean something to it."""
    if is_fixed(coupon):
        refuse(around, INDEX_KEYS, "a fixed rate has no index and no fixings; leave this out")
        return {}
    if not is_on_index(coupon):
        refuse(around, INDEX_KEYS - FIXING_KEYS, "this coupon is not set from an index of the market; leave this out")
    return leg_keys(coupon, INDEX_KEYS)


def coupon_maker(coupon: CouponTerms, notional: float | Mapping[f.Stamp, float]) -> MakeCoupon:
    if isinstance(coupon, ZeroCoupon) and isinstance(notional, dict):
        raise Invalid("a zero coupon makes the notional grow by itself; give one amount", "notional")

    def make(schedule: Schedule) -> coupons.Coupon | coupons.Fixed:
        try:
            return coupon.build(schedule)
        except Invalid as error:
            is_legs = bool(error.key) and error.key[0] in INDEX_KEYS and error.key[0] not in coupon.model_fields_set
            if not is_legs:
                error.key = ("coupon", *error.key)
            raise

    return make
