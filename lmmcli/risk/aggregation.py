"""Greeks added up: over the buckets of one deal, and over the deals of a book."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Literal, NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.risk.buckets import Bucket, Greek
from lmmcli.risk.sensitivities import NOT_ASKED, Gamma, Sensitivities, Theta
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import combined


class BucketGroup(NamedTuple):
    """Buckets that can be added: they are of one Greek, one currency and one unit."""

    kind: Greek
    label: str
    unit: str


@dataclass(frozen=True, eq=False)
class DealRisk:
    """One deal's part in a book, signed by its position."""

    id: str
    market: str  # its file
    sensitivities: Sensitivities


@dataclass(frozen=True, eq=False)
class Ladders:
    """The figures of some sensitivities' buckets. Without their replicates, they cannot be added to others."""

    buckets: list[Bucket]
    values: Floats  # [bucket]
    errors: Floats
    totals: dict[BucketGroup, Estimate]
    absent: dict[str, str]
    method: Literal["adjoint", "bump"] | None
    smoothing: float | None

    @staticmethod
    def of(risk: Sensitivities) -> "Ladders":
        return Ladders(
            buckets=risk.buckets,
            values=risk.values.value,
            errors=risk.values.error,
            totals=bucket_totals(risk),
            absent=risk.absent,
            method=risk.method,
            smoothing=risk.smoothing,
        )


def bucket_totals(risk: Sensitivities) -> dict[BucketGroup, Estimate]:
    members: dict[BucketGroup, list[int]] = {}
    for column, bucket in enumerate(risk.buckets):
        label = f"{bucket.side} total" if bucket.side in ("foreign", "fx") else "total"
        members.setdefault(BucketGroup(bucket.kind, label, bucket.unit), []).append(column)
    return {
        group: Estimate(risk.values.means[:, columns].sum(axis=1), risk.values.paths)
        for group, columns in members.items()
    }


def book_sensitivities(deals: Sequence[DealRisk]) -> Sensitivities:
    """A Greek that any deal lacks has no total, but for the correlation: with one factor there is none to add."""
    risks = [deal.sensitivities for deal in deals]
    absent: dict[str, str] = {}
    for deal in deals:
        for greek, reason in deal.sensitivities.absent.items():
            absent.setdefault(greek, reason if reason == NOT_ASKED else f"for {deal.id}, {reason}")

    buckets, values = _added_by_bucket(deals)
    kept = [column for column, bucket in enumerate(buckets) if bucket.kind != "hedge_vega" or bucket.kind not in absent]
    gamma = None
    if "gamma" not in absent:
        gammas = [risk.gamma for risk in risks if risk.gamma]
        gamma = Gamma(combined([part.estimate for part in gammas]), max(part.shift for part in gammas))
    theta = None
    if "theta" not in absent:
        thetas = [risk.theta for risk in risks if risk.theta]
        theta = Theta(combined([part.estimate for part in thetas]), sum(part.carry for part in thetas))
    return Sensitivities(
        buckets=[buckets[column] for column in kept],
        values=Estimate(values.means[:, kept], values.paths),
        gamma=gamma,
        theta=theta,
        absent=absent,
    )


def _added_by_bucket(deals: Sequence[DealRisk]) -> tuple[list[Bucket], Estimate]:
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
    """What tells the buckets of each market apart: nothing, its file's stem, or its whole path."""
    if len(markets) == 1:
        return dict.fromkeys(markets, "")
    stems = {market: PurePath(market).stem for market in markets}
    if len(set(stems.values())) == len(markets):
        return stems
    return {market: market for market in markets}
