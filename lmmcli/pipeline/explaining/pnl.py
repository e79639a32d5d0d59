"""Each deal's P&L: its steps by full repricing, and what the first day's Greeks predict of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmcli.errors import Message
from lmmcli.pipeline.batch import DealFigures
from lmmcli.pipeline.deals import BookDeal, attempted
from lmmcli.pipeline.explaining.books import change_of, rolling_warnings
from lmmcli.pipeline.explaining.markets import Route
from lmmcli.pipeline.explaining.walk import Walk, Worth, cash_since, worth
from lmmcli.results.explain import STEPS, Change, PredictionName
from lmmcli.risk.moves.buckets import Bucket
from lmmcli.risk.moves.changes import MarketChange
from lmmcli.risk.prediction import predicted
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import combined, constant, scaled
from lmmcli.trades.terms import Deal

GREEKS: tuple[PredictionName, ...] = ("delta", "gamma", "vega", "smile")

ROUNDING = 1e-9
"""A step of less than this share of a deal's steps is taken as nothing."""


class Marked(NamedTuple):
    """A deal of one day's book, priced on that day's market."""

    deal: BookDeal
    figures: DealFigures

    @property
    def trade(self) -> Deal:
        assert self.deal.entry.deal is not None
        return self.deal.entry.deal

    @property
    def price(self) -> Estimate:
        return self.figures.valuation.price


class TwoMarks(NamedTuple):
    """A deal on the two days. A new one lacks the first, and a removed one the second."""

    first: Marked | None
    second: Marked | None


@dataclass(frozen=True, eq=False)
class Pnl:
    """One deal's figures, signed by our position."""

    start: float
    end: float
    cash: float
    steps: Sequence[Estimate]  # in the order of `STEPS`
    greeks: Mapping[PredictionName, float]
    change: Change | None
    is_money: bool
    warnings: Sequence[Message]


def pnl_of(marks: TwoMarks, walk: Walk, moves: MarketChange, route: Route) -> Pnl | Message:
    """Each step is the change in price plus cash. A step that could not be valued is left to the next."""
    first, second = marks
    latest = second or first
    assert latest is not None
    nothing = Worth(constant(0.0, latest.price.paths), 0.0)
    ours = partial(_ours, first.deal.position if first else 0.0)
    chain = [ours(Worth(first.price, 0.0)) if first else nothing]
    warnings = rolling_warnings(latest.deal.entry, route.takes_time) if first else []
    failures: dict[Message, list[str]] = {}
    for name, found in zip(STEPS[:-1], walk or [nothing] * len(STEPS[:-1]), strict=True):
        chain.append(chain[-1] if isinstance(found, Message) else ours(found))
        if isinstance(found, Message):
            failures.setdefault(found, []).append(f"`{name}`")
    for failure, names in failures.items():
        message = f"it has no value after {', '.join(names)}, so the next step holds that change too: {failure}"
        warnings.append(Message("step-not-valued", message))

    # A removed deal was paid what fell due, and the rest of its value is lost in `trades`.
    paid = attempted(partial(cash_since, route.first, route.second, latest.trade, first.trade if first else None))
    last = worth(second.price if second else nothing.price, paid, route.second.spot)
    if isinstance(last, Message):
        return last
    chain.append(_ours(latest.deal.position, last))
    change = change_of(first.trade if first else None, second.trade if second else None)
    if change is None:  # any gap is then one of the deal file's own settings
        chain[-2] = chain[-1]
    steps = [_gain(before, after) for before, after in pairwise(chain)]
    return Pnl(
        start=float(chain[0].price.value),
        end=float(chain[-1].price.value),
        cash=chain[-1].cash,
        steps=steps,
        greeks=_by_greeks(first.figures, moves.moves) if first else dict.fromkeys(GREEKS, 0.0),
        change=change,
        is_money=all(each.figures.is_money for each in marks if each),
        warnings=[*warnings, *_not_predicted(moves, steps)],
    )


def _ours(position: float, holders: Worth) -> Worth:
    return Worth(scaled(holders.price, position), position * holders.cash)


def _gain(before: Worth, after: Worth) -> Estimate:
    return combined([after.price, scaled(before.price, -1.0), constant(after.cash - before.cash, after.price.paths)])


def _by_greeks(figures: DealFigures, moves: Mapping[Bucket, float]) -> dict[PredictionName, float]:
    risk = figures.risk
    assert risk and risk.ladders and risk.singles
    buckets = risk.ladders.buckets
    gamma = risk.singles.singles.get("gamma")
    one_day = np.array([[moves.get(bucket, 0.0) for bucket in buckets]])
    parts = predicted(buckets, risk.ladders.values, gamma.estimate.value if gamma else None, one_day)
    return {name: float(parts[name][0]) for name in GREEKS}


def _not_predicted(moves: MarketChange, steps: Sequence[Estimate]) -> list[Message]:
    """A warning of what changed with no Greek to predict it. A deal that no vol moved is told only of curves."""
    names = list(moves.unmatched)
    if any(move for bucket, move in moves.moves.items() if bucket.kind == "correlation"):
        names.append("correlation")
    gains = {name: abs(float(step.value)) for name, step in zip(STEPS, steps, strict=True)}
    if gains["vols"] + gains["model"] <= ROUNDING * sum(gains.values()):
        names = [name for name in names if "curve" in name and gains["curves"]]
    message = f"the first day's Greeks do not predict the change in {', '.join(names)}, which is left unexplained"
    return [Message("not-predicted", message)] if names else []
