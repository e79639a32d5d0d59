"""One Greek's buckets, sorted into what is shown together, and what of them is only noise."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from lmmcli.report.grids import GridKind, QuoteGrid, grid_kind, quote_grid
from lmmcli.report.notation import largest
from lmmcli.results.greeks import BucketRow, BucketTerms, Greeks, GreekTotal

LadderGreek = Literal["delta", "hedge_vega", "vega"]

LADDERS: dict[LadderGreek, str] = {"delta": "Delta", "hedge_vega": "Hedge vega", "vega": "Vega"}
"""The Greeks that have a bucket for each input, with their titles, in the order shown."""

NOISE_ERRORS = 2
NOISE_SHARE = 0.01
"""A bucket is noise within two standard errors of zero, or under this share of the largest that has its unit."""

TermsByLabel = Mapping[str, BucketTerms]


class Ladder(NamedTuple):
    """Buckets of one market and one unit, which can be added up."""

    market: str
    unit: str
    grid_kind: GridKind | None  # None for a plain list


def by_ladder(rows: Sequence[BucketRow], terms: TermsByLabel) -> dict[Ladder, list[BucketRow]]:
    ladders: dict[Ladder, list[BucketRow]] = {}
    for row in rows:
        bucket = terms[row["label"]]
        kind = grid_kind(bucket["quote"]) if bucket["quote"] else None
        ladder = Ladder(bucket["market"], row["unit"], kind if kind and kind.has_two_axes else None)
        ladders.setdefault(ladder, []).append(row)
    return ladders


def bucket_grid(kind: GridKind, rows: Sequence[BucketRow], terms: TermsByLabel) -> QuoteGrid[BucketRow]:
    return quote_grid(kind, ((quote, row) for row in rows if (quote := terms[row["label"]]["quote"])))


def above_noise(rows: Sequence[BucketRow]) -> set[str]:
    """The labels of those buckets of one Greek that are worth showing."""
    units = {row["unit"] for row in rows}
    floors = {unit: NOISE_SHARE * largest(row["value"] for row in rows if row["unit"] == unit) for unit in units}
    return {
        row["label"]
        for row in rows
        if abs(row["value"] or 0.0) > max(floors[row["unit"]], NOISE_ERRORS * (row["std_error"] or 0.0), 1e-9)
    }


def net(rows: Sequence[BucketRow]) -> float:
    return sum(row["value"] or 0.0 for row in rows)


def gross(rows: Sequence[BucketRow]) -> float:
    return sum(abs(row["value"] or 0.0) for row in rows)


def totals_of(greeks: Greeks, greek: LadderGreek) -> list[GreekTotal]:
    return [total for total in greeks["hedge_vega_totals"] + greeks["totals"] if total["greek"] == greek]


def hedge_falls_short(greeks: Greeks) -> bool:
    """Whether the hedge's total is far from vega's, as it is when the quotes span only part of the risk."""
    hedges = totals_of(greeks, "hedge_vega")
    vegas = [total for total in totals_of(greeks, "vega") if not total["unit"].startswith("0.01 of")]  # not SABR's own
    if len(hedges) != 1 or [total["unit"] for total in vegas] != [hedges[0]["unit"]]:
        return False
    gap = abs((hedges[0]["value"] or 0.0) - (vegas[0]["value"] or 0.0))
    noise = (hedges[0]["std_error"] or 0.0) + (vegas[0]["std_error"] or 0.0)
    return gap > max(0.1 * gross(greeks["hedge_vega"]), 4 * noise)
