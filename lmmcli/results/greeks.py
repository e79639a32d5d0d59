"""The Greeks of a deal or a book, in its currency for each `unit`."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

from lmmcli.results.fit import QuoteTerms

NOT_ASKED = "it was not asked for"

SingleName = Literal["gamma", "theta"]


class SingleGreek(NamedTuple):
    """A Greek that is one figure for a deal, where the others have one for each bucket."""

    name: SingleName
    unit: str
    label: str  # of its row in a CSV file or a workbook
    days_move: float  # times the figure, the P&L of an ordinary day, in which rates move by 6 bp


SINGLE_GREEKS = (
    SingleGreek("gamma", unit="bp^2", label="parallel", days_move=6.0**2 / 2),
    SingleGreek("theta", unit="day", label="forwards realised", days_move=1.0),
)
"""The flags, the checks, the totals and the reports all follow this table."""


class Figure(TypedDict):
    value: float | None
    std_error: float | None
    unit: str


class BucketRow(Figure):
    """The sensitivity to one input of the market."""

    label: str
    notional: NotRequired[float | None]  # of the quoted instrument that offsets it: positive to pay its rate, or to buy


class BucketTerms(TypedDict):
    """What a bucket's label stands for. A field that does not apply is empty."""

    label: str
    market: str  # only in a total over several markets
    name: str  # the label without the market
    side: str  # domestic, foreign or fx
    curve: str  # the curve's key in the market file
    pillar: str
    quote: QuoteTerms | None


class GreekTotal(Figure):
    """The sum of one Greek's buckets that share a currency and a unit."""

    greek: str
    label: str


class SingleRow(Figure):
    """One of the `SINGLE_GREEKS`."""

    shift: NotRequired[float]  # gamma has this: how far the curve was moved in the second difference
    carry: NotRequired[float | None]  # theta has this: the part that is interest on the price


class Greeks(TypedDict):
    method: NotRequired[str]  # adjoint or bump; a book has none
    smoothing: NotRequired[float | None]  # how far a jump in a rate is usually spread to either side
    delta: list[BucketRow]
    hedge_vega: list[BucketRow]
    vega: list[BucketRow]
    correlation: list[BucketRow]
    smile: NotRequired[list[BucketRow]]  # only for a model with a skew or a stochastic variance
    hedge_vega_totals: list[GreekTotal]
    totals: list[GreekTotal]  # of delta and vega
    gamma: SingleRow | None
    theta: SingleRow | None
    absent: dict[str, str]  # why a Greek is not given
