"""The risk of a deal, of a group and of a book, as values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from lmmcli.arrays import Floats
from lmmcli.errors import Message
from lmmcli.market.market import is_credit_curve
from lmmcli.results.greeks import SINGLE_GREEKS, SingleName
from lmmcli.risk.moves.buckets import Bucket, Greek
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import combined, scaled

BY_BUCKET = ("delta", "hedge_vega", "vega", "correlation", "smile")
GREEKS = (*BY_BUCKET, *(greek.name for greek in SINGLE_GREEKS))


@dataclass(frozen=True, eq=False)
class SingleFigure:
    """The value of one of the `SINGLE_GREEKS`, for each of its units."""

    estimate: Estimate
    shift: float | None = None  # how far the market was moved to either side, where the figure depends on that
    carry: float | None = None  # the part of the figure that is interest on the price

    def scaled(self, factor: float) -> "SingleFigure":
        carry = None if self.carry is None else factor * self.carry
        return SingleFigure(scaled(self.estimate, factor), self.shift, carry)

    @staticmethod
    def total(parts: Sequence["SingleFigure"]) -> "SingleFigure":
        carries = [part.carry for part in parts if part.carry is not None]
        return SingleFigure(
            combined([part.estimate for part in parts]),
            shift=max((part.shift for part in parts if part.shift is not None), default=None),
            carry=sum(carries) if carries else None,
        )


class BucketGroup(NamedTuple):
    """Buckets that can be added: they are of one Greek, one currency and one unit."""

    kind: Greek
    label: str
    unit: str


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Some Greeks, with their replicates. Each value is the change in the price for one unit of its bucket."""

    buckets: list[Bucket]
    values: Estimate  # [bucket]
    singles: Mapping[SingleName, SingleFigure] = field(default_factory=dict)
    absent: dict[str, str] = field(default_factory=dict)  # why a Greek, or a part of it, is not given
    method: Literal["adjoint", "bump"] | None = None  # None for a book, and where there are no buckets
    smoothing: float | None = None  # the most that a jump was spread to either side

    def scaled(self, factor: float) -> "Sensitivities":
        if factor == 1:
            return self
        singles = {name: figure.scaled(factor) for name, figure in self.singles.items()}
        return replace(self, values=scaled(self.values, factor), singles=singles)

    @cached_property
    def totals(self) -> dict[BucketGroup, Estimate]:
        members: dict[BucketGroup, list[int]] = {}
        for column, bucket in enumerate(self.buckets):
            label = f"{bucket.side} total" if bucket.side in ("foreign", "fx") else "total"
            if is_credit_curve(bucket.curve):
                label = label.replace("total", "credit total")
            members.setdefault(BucketGroup(bucket.kind, label, bucket.unit), []).append(column)
        return {
            group: Estimate(self.values.means[:, columns].sum(axis=1), self.values.paths)
            for group, columns in members.items()
        }


@dataclass(frozen=True, eq=False)
class Ladders:
    """The figures of some sensitivities' buckets. Without their replicates they are small, but cannot be added."""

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
            totals=risk.totals,
            absent=risk.absent,
            method=risk.method,
            smoothing=risk.smoothing,
        )


@dataclass(frozen=True, eq=False)
class DealRisk:
    """One deal's risk, signed by our position. What was not asked for is empty."""

    singles: Sensitivities | None = None  # the Greeks that have no buckets
    ladders: Ladders | None = None  # the other Greeks
    scenarios: Mapping[str, Estimate | Message] = field(default_factory=dict)  # the change in price, or why it has none
    warnings: tuple[Message, ...] = ()


class GroupRisk(NamedTuple):
    """The buckets of some deals, added up and signed by our positions."""

    members: list[int]  # their places among the deals
    sensitivities: Sensitivities


class BookRisk(NamedTuple):
    by_deal: Sequence[DealRisk | Message]  # a message says why the deal fails
    by_group: Sequence[GroupRisk]
