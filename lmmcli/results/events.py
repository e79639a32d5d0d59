"""What `events` returns. Amounts are in their own currency, signed by our position, and not discounted."""

from typing import Literal, TypedDict

from lmmcli.results.audit import InputFile, MadeBy, MarketRecord, MessageRow
from lmmcli.results.prices import DealName, FailedDeal
from lmmcli.results.risk import Solved


class EventRow(TypedDict):
    id: str
    date: str
    kind: Literal["fixing", "coupon", "principal", "premium", "decision", "exercise"]
    amount: float | None  # None for a fixing, a decision, and an exercise that pays nothing
    currency: str | None
    known: bool  # or else it is at today's forward rates; of a decision, whether its outcome is booked
    contingent: bool  # whether it depends on an exercise
    contingent_on: Literal["exercise", "no_exercise"] | None
    name: str  # of the leg or the rate; of a decision: open, exercised, lapsed or not booked
    rate: float | None  # of a fixing
    effective_date: str | None  # of a decision
    place: int  # of its deal in `results`


class CashRow(TypedDict):
    """One day's cash in one currency."""

    date: str
    currency: str | None
    amount: float  # of the flows that are not contingent
    known: bool  # whether all of those are
    unless_exercised: float  # what is added to that if no more rights are exercised


class GroupCash(TypedDict):
    tags: dict[str, str]
    deals: int
    failed: int
    cash: list[CashRow]


class ListedDeal(DealName):
    status: Literal["ok"]
    market: str
    events: int  # how many it has
    solved: Solved | None
    warnings: list[str]
    messages: list[MessageRow]


class DiaryRecord(MarketRecord):
    since: str
    until: str


class EventsResult(MadeBy):
    command: Literal["events"]
    events: list[EventRow]
    cash: list[CashRow]
    results: list[ListedDeal | FailedDeal]
    group_by: list[str]
    groups: list[GroupCash]
    runs: list[DiaryRecord]  # one for each market
    inputs: list[InputFile]
    warnings: list[str]  # of markets and whole files; each deal has its own
    messages: list[MessageRow]
