"""What `explain` returns. Amounts are in the market's own currency, and signed by our position."""

from typing import Literal, TypedDict, get_args

from lmmcli.results.audit import BookRecord, MadeBy, MarketRecord, MessageRow
from lmmcli.results.prices import DealName, FailedDeal

StepName = Literal["time", "fixings", "curves", "fx", "vols", "model", "trades"]
PredictionName = Literal["time", "fixings", "trades", "delta", "gamma", "vega", "smile"]
Change = Literal["new", "amended", "exercised", "removed"]

STEPS: tuple[StepName, ...] = get_args(StepName)
PREDICTIONS: tuple[PredictionName, ...] = get_args(PredictionName)


class StepRow(TypedDict):
    """What is gained when one more part of the market, or the book, becomes the second day's."""

    name: StepName
    value: float
    std_error: float


class PredictionRow(TypedDict):
    name: PredictionName
    value: float


class PnlFigures(TypedDict):
    start: float
    end: float
    cash: float  # paid to us after the first date, up to and including the second
    pnl: float  # end + cash - start
    std_error: float  # of `pnl`
    steps: list[StepRow]  # which add up to `pnl`
    predicted: list[PredictionRow]
    unexplained: float  # `pnl` less all that is predicted


class ExplainedDeal(DealName, PnlFigures):
    status: Literal["ok"]
    currency: str | None
    change: Change | None  # of its terms between the two books
    warnings: list[str]
    messages: list[MessageRow]


class PnlTotal(PnlFigures):
    """The sum of some deals. It leaves out failed deals, and a future's quote, which is not money."""

    currency: str | None
    deals: int
    failed: int


class GroupPnl(PnlTotal):
    tags: dict[str, str]  # its value of each name in `group_by`; empty for deals that have none


class ExplainResult(MadeBy, BookRecord):
    command: Literal["explain"]
    from_market: MarketRecord
    to_market: MarketRecord
    results: list[ExplainedDeal | FailedDeal]  # the second day's deals, and then those that were removed
    totals: list[PnlTotal]  # one, since the deals share a market; a list, as for `price`
    group_by: list[str]
    groups: list[GroupPnl]
