"""A market's buckets, and the moved markets that give them. They depend on no deal, and can be sent to a worker.

Each input of the market is moved a little, and the curves and the calibration follow. Each bucket's sensitivity is a
multiple of a price's change in one moved market, or of the difference of two.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import CrossCurrencyModel, PricingModel, has_adjoint
from lmmcli.risk.adjoint import AdjointMoves
from lmmcli.risk.bumping import BumpedMoves
from lmmcli.risk.hedge_vega import VegaHedge
from lmmcli.risk.moves.buckets import Bucket, Difference
from lmmcli.risk.moves.bumps import Terms, bumped
from lmmcli.risk.moves.correlation import correlation_moves
from lmmcli.risk.moves.smile import skew_moves, variance_moves
from lmmcli.runtime.runner import Runner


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

        makers = list(dict.fromkeys(make for _, terms in by_bucket for make in terms))  # buckets may share some
        rows = {make: row for row, make in enumerate(makers)}
        multiples = np.zeros((len(makers), len(by_bucket)))
        for column, (_, terms) in enumerate(by_bucket):
            multiples[[rows[make] for make in terms], column] = list(terms.values())
        by_adjoint = has_adjoint(calibrated)
        hedge = VegaHedge.of(calibrated.domestic) if by_adjoint and "hedge_vega" in wanted else None
        small = AdjointMoves(calibrated.domestic, makers, runner) if by_adjoint else BumpedMoves.made(makers, runner)

        of_variance = variance_moves(calibrated.domestic) if "smile" in wanted else []
        buckets = [bucket for bucket, _ in by_bucket] + [move.bucket for move in of_variance]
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


def _of_inputs(
    calibrated: PricingModel, wanted: Collection[str], refits: bool
) -> Iterator[tuple[Bucket, Terms[PricingModel]]]:
    if "delta" in wanted or "vega" in wanted:
        yield from ((bucket, terms) for bucket, terms in bumped(calibrated, refits) if bucket.kind in wanted)


def _of_differences(calibrated: PricingModel, moves: list[Difference]) -> Iterator[tuple[Bucket, Terms[PricingModel]]]:
    for move in moves:
        ends = ((move.after, 1 / move.size), (move.before, -1 / move.size))
        yield move.bucket, {partial(_as_it_is, end): multiple for end, multiple in ends if end is not calibrated}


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
