"""A market's buckets, and the moved markets that give them. They depend on no deal, and can be sent to a worker.

Each input of the market is moved a little, and the curves and the calibration follow. Each bucket's sensitivity is a
multiple of a price's change in one moved market, or of the difference of two.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel
from lmmcli.risk.adjoint import AdjointMoves
from lmmcli.risk.bumping import BumpedMoves, MakeMove
from lmmcli.risk.hedge_vega import VegaHedge
from lmmcli.risk.moves.buckets import Bucket, Difference
from lmmcli.risk.moves.bumps import BUMP, bumped
from lmmcli.risk.moves.correlation import correlation_moves
from lmmcli.risk.moves.smile import skew_moves, variance_moves
from lmmcli.runtime.runner import Runner


class _Term(NamedTuple):
    """How the change in price in one moved market counts towards a sensitivity."""

    make: MakeMove
    multiple: float


@dataclass(frozen=True, eq=False, kw_only=True)
class BucketMoves:
    """The buckets of `small` come first, then those of the variance, and then the hedge's."""

    buckets: list[Bucket]
    absent: dict[str, str]  # why a Greek, or a part of it, is not given
    small: AdjointMoves | BumpedMoves  # the moves that leave the paths' draws as they are
    multiples: Floats  # [small move, bucket]
    of_variance: list[Difference]
    hedge: VegaHedge | None

    @staticmethod
    def of(
        calibrated: PricingModel, wanted: Collection[str], runner: Runner, needs_model: bool = True
    ) -> "BucketMoves":
        """The moves for the `wanted` kinds. Deals that are all known today do not need the model fitted again."""
        differences, reasons = correlation_moves(calibrated) if "correlation" in wanted else ([], [])
        absent = {"correlation": "; ".join(reasons)} if reasons else {}
        if "smile" in wanted:
            differences += skew_moves(calibrated.domestic)
        by_bucket = [*_of_inputs(calibrated, wanted, needs_model), *_of_differences(calibrated, differences)]

        terms = [(column, term) for column, (_, its_terms) in enumerate(by_bucket) for term in its_terms]
        multiples = np.zeros((len(terms), len(by_bucket)))
        for move, (column, term) in enumerate(terms):
            multiples[move, column] = term.multiple
        makers = [term.make for _, term in terms]
        by_adjoint = has_adjoint(calibrated)
        small = AdjointMoves(calibrated.domestic, makers, runner) if by_adjoint else BumpedMoves.made(makers, runner)

        of_variance = variance_moves(calibrated.domestic) if "smile" in wanted else []
        buckets = [bucket for bucket, _ in by_bucket] + [move.bucket for move in of_variance]
        hedge = VegaHedge.of(calibrated.domestic) if by_adjoint and "hedge_vega" in wanted else None
        if hedge:
            buckets += hedge.buckets
        elif "hedge_vega" in wanted:
            absent["hedge_vega"] = _why_no_hedge(calibrated)
        return BucketMoves(
            buckets=buckets, absent=absent, small=small, multiples=multiples, of_variance=of_variance, hedge=hedge
        )

    @property
    def by_adjoint(self) -> bool:
        return isinstance(self.small, AdjointMoves)


def has_adjoint(calibrated: PricingModel) -> bool:
    """Any other model is bumped, which is slower but always right."""
    return isinstance(calibrated, CalibratedModel) and calibrated.dynamics.has_adjoint


def _of_inputs(calibrated: PricingModel, wanted: Collection[str], refits: bool) -> Iterator[tuple[Bucket, list[_Term]]]:
    if "delta" in wanted or "vega" in wanted:
        for bucket, moves in bumped(calibrated, refits):
            if bucket.kind in wanted:
                yield (
                    bucket,
                    [_Term(make, sign / BUMP / len(moves)) for make, sign in zip(moves, (1, -1), strict=False)],
                )


def _of_differences(calibrated: PricingModel, moves: list[Difference]) -> Iterator[tuple[Bucket, list[_Term]]]:
    for move in moves:
        ends = ((move.after, 1 / move.size), (move.before, -1 / move.size))
        yield move.bucket, [_Term(partial(_as_it_is, end), multiple) for end, multiple in ends if end is not calibrated]


def _as_it_is(model: PricingModel) -> PricingModel:
    return model


def _why_no_hedge(calibrated: PricingModel) -> str:
    if isinstance(calibrated, CrossCurrencyModel):
        return "it needs the adjoint, which two currencies lack; use vega"
    if not calibrated.market.quotes.blocks():
        return "the market quotes no options to hedge with"
    if not has_adjoint(calibrated):
        return "it needs the adjoint, which a local volatility lacks; use vega"
    return "no quoted cap, caplet or swaption that has a weight ends within the grid"
