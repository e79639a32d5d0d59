"""The Greeks of a deal or a book as their section of the result."""

from lmmcli.pipeline.rows import all_finite, finite
from lmmcli.results.greeks import SINGLE_GREEKS, BucketRow, Figure, Greeks, GreekTotal, SingleRow
from lmmcli.risk.moves.buckets import Greek
from lmmcli.risk.sensitivities import Ladders, Sensitivities, SingleFigure
from lmmcli.simulation.blocks import Estimate

ZeroRows = dict[tuple[str, str, str, bool], BucketRow]
"""The deals of a large book share these, by all that tells them apart: all of a swap's hundreds of vegas are zero."""


def greeks_section(risk: Sensitivities, ladders: Ladders | None = None, zero_rows: ZeroRows | None = None) -> Greeks:
    """The single Greeks come from `risk`, and so do the buckets unless `ladders` has them."""
    ladders = ladders or Ladders.of(risk)
    rows: dict[Greek, list[BucketRow]] = {"delta": [], "hedge_vega": [], "vega": [], "correlation": [], "smile": []}
    for bucket, value, error in zip(
        ladders.buckets, all_finite(ladders.values), all_finite(ladders.errors), strict=True
    ):
        row = BucketRow(label=bucket.label, value=value, std_error=error, unit=bucket.unit)
        if bucket.per_notional is not None:
            row["notional"] = None if value is None else finite(-value / bucket.per_notional + 0.0)
        if zero_rows is not None and value == 0 and error == 0:
            row = zero_rows.setdefault((bucket.kind, bucket.label, bucket.unit, "notional" in row), row)
        rows[bucket.kind].append(row)
    totals: list[GreekTotal] = [
        {"greek": group.kind, "label": group.label, **_figure(total, group.unit)}
        for group, total in ladders.totals.items()
    ]
    singles = {
        greek.name: _single_row(risk.singles[greek.name], greek.unit)
        for greek in SINGLE_GREEKS
        if greek.name in risk.singles
    }
    section = Greeks(
        delta=rows["delta"],
        hedge_vega=rows["hedge_vega"],
        vega=rows["vega"],
        correlation=rows["correlation"],
        hedge_vega_totals=[total for total in totals if total["greek"] == "hedge_vega"],
        totals=[total for total in totals if total["greek"] in ("delta", "vega")],
        gamma=singles.get("gamma"),
        theta=singles.get("theta"),
        absent=ladders.absent | risk.absent,
    )
    if rows["smile"]:
        section["smile"] = rows["smile"]
    if ladders.method:
        return {"method": ladders.method, "smoothing": ladders.smoothing, **section}
    return section


def _single_row(figure: SingleFigure, unit: str) -> SingleRow:
    row = SingleRow(value=finite(figure.estimate.value), std_error=finite(figure.estimate.error), unit=unit)
    if figure.shift is not None:
        row["shift"] = figure.shift
    if figure.carry is not None:
        row["carry"] = finite(figure.carry)
    return row


def _figure(estimate: Estimate, unit: str) -> Figure:
    return Figure(value=finite(estimate.value), std_error=finite(estimate.error), unit=unit)
