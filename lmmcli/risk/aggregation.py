"""Greeks added up over the deals of a book."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Ints
from lmmcli.results.greeks import NOT_ASKED, SINGLE_GREEKS
from lmmcli.risk.moves.buckets import Bucket
from lmmcli.risk.sensitivities import Sensitivities, SingleFigure
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import combined


class BookPart(NamedTuple):
    """The Greeks of one deal in a book, or of a group that it is the first of, signed by our position."""

    id: str
    market: str  # its file
    sensitivities: Sensitivities


def book_sensitivities(deals: Sequence[BookPart]) -> Sensitivities:
    """A Greek that any deal lacks has no total, but for the correlation: with one factor there is none to add."""
    risks = [deal.sensitivities for deal in deals]
    absent: dict[str, str] = {}
    for deal in deals:
        for greek, reason in deal.sensitivities.absent.items():
            absent.setdefault(greek, reason if reason == NOT_ASKED else f"for {deal.id}, {reason}")

    buckets, values = _added_by_bucket(deals)
    kept = [column for column, bucket in enumerate(buckets) if bucket.kind != "hedge_vega" or bucket.kind not in absent]
    singles = {
        greek.name: SingleFigure.total([risk.singles[greek.name] for risk in risks if greek.name in risk.singles])
        for greek in SINGLE_GREEKS
        if greek.name not in absent
    }
    return Sensitivities(
        buckets=[buckets[column] for column in kept],
        values=Estimate(values.means[:, kept], values.paths),
        singles=singles,
        absent=absent,
    )


def _added_by_bucket(deals: Sequence[BookPart]) -> tuple[list[Bucket], Estimate]:
    """The buckets of all the deals' markets, and the book's value in each."""
    market_names = _market_names({deal.market for deal in deals})
    column_of: dict[Bucket, int] = {}
    columns_by_list: dict[int, Ints] = {}  # the deals of a batch share one list of buckets
    for deal in deals:
        buckets = deal.sensitivities.buckets
        if id(buckets) not in columns_by_list:
            named = (replace(bucket, market=market_names[deal.market]) for bucket in buckets)
            columns = [column_of.setdefault(bucket, len(column_of)) for bucket in named]
            columns_by_list[id(buckets)] = np.array(columns, dtype=np.int64)

    running_total: list[Estimate] = []  # one deal at a time, to keep memory flat
    for deal in deals:
        values = deal.sensitivities.values
        means = np.zeros((len(values.means), len(column_of)))
        means[:, columns_by_list[id(deal.sensitivities.buckets)]] = values.means
        running_total = [combined([Estimate(means, values.paths), *running_total])]
    return list(column_of), running_total[0]


def _market_names(markets: set[str]) -> dict[str, str]:
    """Each market's buckets are told apart by nothing, its file's stem, or its whole path or <name>."""
    if len(markets) == 1:
        return dict.fromkeys(markets, "")
    stems = {market: market if market.startswith("<") else PurePath(market).stem for market in markets}
    if len(set(stems.values())) == len(markets):
        return stems
    return {market: market for market in markets}
