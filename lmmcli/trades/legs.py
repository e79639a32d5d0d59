"""The terms that a leg may carry. A deal gives them for all its legs, and a leg or a coupon for itself."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from lmmcli.errors import Invalid
from lmmcli.market.dates.conventions import BusinessDay, Roll, Stub
from lmmcli.market.dates.leg import AccrualDates, Leg, ResetAveraging, ResetCompounding
from lmmcli.parsing import fields as f
from lmmcli.parsing.values import quoted

_NOT_MODELLED = {
    "daily_floor floor_daily daily_cap cap_daily daily_cap_floor local_cap_floor": (
        "a floor or a cap on each daily rate is not modelled; `floor` and `cap` on a coupon limit the period's rate"
    ),
    "make_whole make_whole_spread make_whole_call": "a make-whole call is not modelled; calls at a set `price` are",
    "soft_call call_trigger trigger_price call_barrier autocall": (
        "a call here is the issuer's free choice; write one that a trigger forces as `ends_when`"
    ),
    "tax_call regulatory_call clean_up_call change_of_control change_of_control_put survivor_option": (
        "a right that depends on an event outside the rates market is not modelled; leave it out to price without it"
    ),
    "partial_exercise multiple_exercise partial_call sinking_option": (
        "a right to exercise in parts is not modelled; an exercise here is of all that is outstanding"
    ),
    "conversion conversion_ratio conversion_price convertible": "conversion into shares is not modelled",
    "extendible extension": "write a right to extend as a call or a put on the note to its longest end",
    "ex_coupon ex_coupon_days ex_coupon_period ex_dividend ex_dividend_days": (
        "ex-coupon periods are not modelled; a coupon goes to whoever holds the note on its payment date"
    ),
    "recovery recovery_rate hazard_rate default_probability": "default is not modelled; give a note a `credit_spread`",
    "pik payment_in_kind coupon_deferral": "a choice to defer interest is not modelled; a `zero_coupon` always does",
    "contingent_premium": "a premium that depends on exercise is not modelled; give a `premium`, or an exercise `fee`",
    "non_deliverable settlement_currency": "settlement in another currency than the flow's own is not modelled",
    "rounding rate_rounding rounding_precision": "rounding of rates is not modelled; give a rounded rate in `fixings`",
    "stub_indexes stub_interpolation": "name the index of a stub, or the two that it lies between, in `stub_index`",
    "inflation inflation_index": "inflation is not modelled",
    "fra_discounting": "a coupon that is discounted and paid in advance is not modelled; a `fra` is",
    "knock_out knock_in barrier": "write a barrier as a `formula` coupon, or as `ends_when` on a note or a swap",
}
NOT_MODELLED = {key: reason for keys, reason in _NOT_MODELLED.items() for key in keys.split()}
"""Terms of real trades that would change a price, and that nothing here approximates."""


class Terms(f.Schema):
    @model_validator(mode="before")
    @classmethod
    def _refuse_what_is_not_modelled(cls, block: Any) -> Any:
        for key in map(f.word, block) if isinstance(block, dict) else ():
            if key in NOT_MODELLED:
                raise Invalid(NOT_MODELLED[key], key, code="not-supported")
        return block


def _roll(text: str, _: Any) -> Roll:
    choice = f.word(text)
    if choice in ("end_of_month", "eom"):
        return "end_of_month"
    if choice == "imm":
        return "imm"
    if choice.isascii() and choice.isdigit() and len(choice) <= 2 and 1 <= int(choice) <= 31:
        return int(choice)
    raise Invalid(f"{quoted(text)} is no roll day; give a day of the month, `end_of_month` or `imm`")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Days = Annotated[f.BusinessDays, f.within(0, 30)]
Notionals = Annotated[
    Annotated[f.Positive, f.ONE] | Annotated[f.ByTime[f.NotNegative], f.MAPPING],
    f.shapes("one value, or a mapping from date to value"),
]


_StubNames = Annotated[Annotated[list[f.Text], Field(min_length=1, max_length=2)], BeforeValidator(_listed)]
"""One index, or two to interpolate between."""
_StubPlaces = Annotated[dict[Annotated[Literal["front", "back"], f.Words], _StubNames], Field(min_length=1)]
StubIndex = Annotated[
    Annotated[_StubNames, f.ONE] | Annotated[_StubNames, f.LIST] | Annotated[_StubPlaces, f.MAPPING],
    f.shapes("an index, a list of two, or those under `front` and `back`"),
]


class FixingTerms(Terms):
    fixing_lag: Days | None = None
    """Business days before the period starts; by default the spot lag."""
    fixing_calendar: f.Calendar | None = None
    fixings: f.ByTime[f.Rate] | None = None
    """The deal's own, by fixing date. They come before the market's: for a stub, or an agreed first rate."""


class IndexTerms(FixingTerms):
    index: f.Text | None = None
    """The market's, or one of its `index_curves`."""
    compounding: Annotated[ResetCompounding, f.Words] | None = None
    """How the rates of a term index compound, where it resets more often than the leg pays."""
    reset_frequency: f.Length | None = None
    """How often a term rate is set. By default, once in each of its own tenors."""
    reset_calendar: f.Calendar | None = None
    reset_business_day: Annotated[BusinessDay, f.Words] | None = None
    """The rule for the days from which `fixing_lag` counts back; by default the periods' own."""
    stub_index: StubIndex | None = None
    """The index that sets a stub, or two to interpolate between; for every stub, or under `front` and `back`."""
    lookback: Days | None = None
    """Each day takes the overnight rate of so many business days before."""
    observation_shift: f.Flag | None = None
    """The days' weights are looked back too."""
    lockout: Days | None = None
    """So many last business days repeat the rate before them."""
    averaging: Annotated[ResetAveraging, f.Words] | None = None
    calculation_frequency: f.Length | None = None
    """An overnight or averaged rate is worked out for each part of this length, and `compounding` joins those."""
    first_rate: f.Rate | None = None
    """Agreed for the first period of an overnight leg, before any spread."""
    spread_compounded: f.Flag | None = None
    """The spread is added to each overnight rate, and not to the period's."""


class LegBlock(IndexTerms):
    frequency: f.Stepped[f.Length] | None = None
    """By date on a note or a swap, where each change ends a period."""
    day_count: f.Stepped[f.DayCount] | None = None
    stub: Annotated[Stub, f.Words] | None = None
    roll: Annotated[Roll, f.Parsed(_roll)] | None = None
    """The day on which regular periods end: 1 to 31, end_of_month or imm."""
    first_regular: f.Time | None = None
    """The start of the first regular period, and so the end of a front stub."""
    last_regular: f.Time | None = None
    """The end of the last regular period, and so the start of a back stub."""
    dates: f.Some[f.Time] | None = None
    """The start, and the end of every period."""
    calendar: f.Calendar | None = None
    business_day: Annotated[BusinessDay, f.Words] | None = None
    first_business_day: Annotated[BusinessDay, f.Words] | None = None
    """The rule for the start alone."""
    last_business_day: Annotated[BusinessDay, f.Words] | None = None
    """The rule for the end alone."""
    accrual_dates: Annotated[AccrualDates, f.Words] | None = None
    """With `unadjusted`, interest runs between plain dates, and only payments move."""
    payment_lag: Days | None = None
    payment_calendar: f.Calendar | None = None
    payment_business_day: Annotated[BusinessDay, f.Words] | None = None
    """By default, `business_day`."""


LEG_KEYS = frozenset(LegBlock.model_fields)
INDEX_KEYS = frozenset(IndexTerms.model_fields)
FIXING_KEYS = frozenset(FixingTerms.model_fields)
BY_DATE_KEYS = ("frequency", "day_count")
_RULE_KEYS = frozenset({"stub", "first_regular", "last_regular"})

LegKeys = Mapping[str, Any]


def leg_keys(block: f.Schema | None, among: frozenset[str] = LEG_KEYS) -> LegKeys:
    """The leg's terms that a deal, a leg or a coupon gives."""
    if block is None:
        return {}
    return {key: value for key, value in vars(block).items() if value is not None and key in among}


def paying_leg(block: f.Schema) -> Leg:
    """The terms by which a lone amount is paid: on the following business day, unless the deal says otherwise."""
    return leg_of({"business_day": "following"}, leg_keys(block, LEG_KEYS - {*BY_DATE_KEYS}))


def refuse(keys: LegKeys, among: frozenset[str], message: str) -> None:
    for key in keys:
        if key in among:
            raise Invalid(message, key)


def leg_of(*layers: LegKeys) -> Leg:
    """The leg on these layers of terms, each over the last. Listed dates and rules for dates replace each other."""
    keys: dict[str, Any] = {}
    for layer in layers:
        if "dates" in layer:
            refuse(layer, _RULE_KEYS, "`dates` lists every period's date; leave this out")
            keys = {key: value for key, value in keys.items() if key not in _RULE_KEYS}
        elif layer.keys() & {*_RULE_KEYS, "frequency"}:
            keys.pop("dates", None)
        keys |= layer
    for key in BY_DATE_KEYS:
        if isinstance(keys.get(key), Mapping):
            raise Invalid("only a note or a swap's leg takes this by date; give one value", key, code="not-supported")
    if "fixings" in keys:
        keys["fixings"] = f.by_date(keys["fixings"])
    return Leg(**keys)
