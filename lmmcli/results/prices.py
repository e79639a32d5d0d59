"""What `price` returns. Amounts are in the deal's currency and signed by our position; times are in years."""

from typing import Literal, NotRequired, TypedDict

from lmmcli.results.audit import BookRecord, MadeBy, MessageRow
from lmmcli.results.greeks import BucketTerms, Greeks
from lmmcli.results.risk import HistoryRecord, ShortfallShares, Solved, ValueAtRisk


class PeriodRow(TypedDict):
    """One period still to be paid. What has not fixed is shown at today's forward rates, with no value for options."""

    leg: str
    first_fixing_date: str | None
    fixing_date: str | None  # the last, where there are several
    accrual_start: str
    accrual_end: str
    payment_date: str
    accrual: float
    notional: float
    index_rate: float | None
    rate: float | None
    known: bool  # whether the rate has fixed in full
    amount: float | None  # notional * accrual * rate, in the leg's currency; negative if it is paid


class ExerciseDate(TypedDict):
    date: str
    time: float
    probability: float


class DecisionToday(TypedDict):
    """The deal's value with each outcome of a decision that falls today."""

    effective_date: str
    decided_by: Literal["us", "counterparty"]
    advice: Literal["exercise", "hold"]  # to whoever decides
    exercise_value: float  # with anything that the exercise pays today
    exercise_value_std_error: float
    hold_value: float
    hold_value_std_error: float
    break_even: float | None  # the parallel shift of the curves at which the two are equal, if within 500 bp


class Exercise(TypedDict):
    rule: str
    expected_life: float
    probability: float  # of exercise on any date
    dates: list[ExerciseDate]
    today: NotRequired[DecisionToday]


class Bounds(TypedDict):
    """The price is one of the two bounds, and the other is `gap` away."""

    lower: float
    upper: float
    gap: float
    gap_std_error: float


class ScenarioRow(TypedDict):
    """A scenario has either its figures, or why there are none."""

    name: str
    price: NotRequired[float]  # of a deal; a total has the P&L alone
    pnl: NotRequired[float | None]
    std_error: NotRequired[float | None]
    error: NotRequired[str]
    messages: NotRequired[list[MessageRow]]


class FlowRow(TypedDict):
    label: str
    price: float | None
    std_error: float | None
    black_price: float | None
    vol: float | None


class ConvergencePoint(TypedDict):
    paths: int
    price: float | None
    std_error: float | None


class DealCharts(TypedDict):
    convergence: list[ConvergencePoint]
    boundary: list[float | None]  # [exercise date] the swap rate at which the rule exercises


class DealName(TypedDict):
    id: str
    type: str | None
    file: str
    tags: dict[str, str]  # what describes it, such as its book


class FailedDeal(DealName):
    status: Literal["error"]
    error: str
    messages: list[MessageRow]  # its errors, and any warnings that it had by then


class Facts(TypedDict, total=False):
    """Figures that only some kinds of deal have."""

    strike: float | None
    forward: float | None
    underlying_price: float | None  # of a callable deal, without its option
    accrued_interest: float | None
    clean_price: float | None
    premium_value: float | None  # of what is still to be paid; the price includes it
    settlement_date: str  # of a note's clean price, accrued interest and yields
    clean_percent: float | None  # the model's clean price, in percent of the notional outstanding
    market_price: float  # likewise, as the deal gives it
    oas: float | None
    oas_std_error: float | None
    yield_to_maturity: float | None
    yield_to_worst: float | None
    worst_date: str | None
    futures_rate: float
    futures_rate_std_error: float
    formula_futures_rate: float | None


class Extras(ShortfallShares, total=False):
    """Figures that are there only when they were asked for, or for a callable deal."""

    solved: Solved
    bdt_price: float | None
    bdt_note: str  # why there is none
    exercise: Exercise
    bounds: Bounds
    greeks: Greeks
    scenarios: list[ScenarioRow]
    flows: list[FlowRow]
    periods: list[PeriodRow]
    charts: DealCharts  # for the HTML report alone


class PricedDeal(DealName, Facts, Extras):
    status: Literal["ok"]
    market: str
    currency: str | None
    price: float
    std_error: float
    black_price: float | None
    black_source: str | None  # whose vols it took: market or model; curve where it needs none
    implied_vol: float | None  # of the simulated price
    market_vol: float | None
    vol_type: str | None
    paths: int
    run: int  # its place in `runs`
    warnings: list[str]
    messages: list[MessageRow]


DealRow = PricedDeal | FailedDeal


class Total(ValueAtRisk):
    """The sum of the deals in one currency. It leaves out failed deals, and a future's quote, which is not money."""

    currency: str | None
    deals: int
    price: float | None  # None only for a group that has no deal to add
    std_error: float | None
    greeks: NotRequired[Greeks]
    scenarios: NotRequired[list[ScenarioRow]]


class GroupTotal(Total):
    """The sum of one group's deals in one currency."""

    tags: dict[str, str]  # its value of each name in `group_by`; empty for deals that have none
    failed: int  # of the group's deals, in any currency


class PriceResult(MadeBy, BookRecord):
    command: Literal["price"]
    results: list[DealRow]
    totals: list[Total]
    group_by: list[str]
    groups: list[GroupTotal]
    buckets: list[BucketTerms]  # one for each label in any `greeks`
    history: NotRequired[HistoryRecord]
    refused_inputs: list[str]  # files that could not be used at all
