"""What solving a deal and replaying a history add to the result of `price`."""

from typing import Literal, NotRequired, TypedDict

from lmmcli.results.audit import MessageRow


class Solved(TypedDict):
    """The number that `solve` asked for. All else in the deal's row is of the deal with this value."""

    key: str
    value: float  # of values by date, the first
    std_error: float


class HistoryRecord(TypedDict):
    """The history that value at risk is from."""

    days: int  # each is the change from one market to the next
    first: str
    last: str
    quantile: float
    reprice: Literal["tail", "all"]


class DayRow(TypedDict):
    """One day's change of the market, applied to today's."""

    date: str  # on which it ended
    pnl: float | None
    std_error: float | None  # None where it could not be repriced, and the estimate stands in
    estimate: float | None  # from the Greeks
    error: NotRequired[str]
    messages: NotRequired[list[MessageRow]]


class ValueAtRisk(TypedDict, total=False):
    """A total's losses under a history. A loss is positive."""

    value_at_risk: float
    value_at_risk_std_error: float | None
    expected_shortfall: float
    expected_shortfall_std_error: float | None
    worst_days: list[DayRow]  # those that were repriced, the worst first
    estimate_error: float | None  # the most that an estimate was off on those


class ShortfallShares(TypedDict, total=False):
    """A deal's mean loss on the days of a total's shortfall. The deals' shares add up to that."""

    shortfall_share: float  # of the book's
    group_shortfall_share: float
