"""The Greeks of a deal or a book as their section of the result."""

from lmmcli.pipeline.rows import all_finite, finite
from lmmcli.results.greeks import BucketRow, Figure, Greeks, GreekTotal
from lmmcli.risk.aggregation import Ladders
from lmmcli.risk.buckets import Greek
from lmmcli.risk.sensitivities import Sensitivities
from lmmcli.simulation.blocks import Estimate

ZeroRows = dict[tuple[str, str], BucketRow]
"""By label and unit, for the deals of a large book to share: all of a swap's hundreds of vegas are zero."""


def greeks_section(risk: Sensitivities, figures: Ladders | None = None, zero_rows: ZeroRows | None = None) -> Greeks:
    """Gamma and theta from `risk`, and the buckets from `figures` if they are kept apart."""
    figures = figures or Ladders.of(risk)
    ladders: dict[Greek, list[BucketRow]] = {"delta": [], "hedge_vega": [], "vega": [], "correlation": [], "smile": []}
    for bucket, value, error in zip(
        figures.buckets, all_finite(figures.values), all_finite(figures.errors), strict=True
    ):
        row = BucketRow(label=bucket.label, value=value, std_error=error, unit=bucket.unit)
        if zero_rows is not None and value == 0 and error == 0:
            row = zero_rows.setdefault((bucket.label, bucket.unit), row)
        ladders[bucket.kind].append(row)
    totals: list[GreekTotal] = [
        {"greek": group.kind, "label": group.label, **_figure(total, group.unit)}
        for group, total in figures.totals.items()
    ]
    section = Greeks(
        delta=ladders["delta"],
        hedge_vega=ladders["hedge_vega"],
        vega=ladders["vega"],
        correlation=ladders["correlation"],
        hedge_vega_totals=[total for total in totals if total["greek"] == "hedge_vega"],
        totals=[total for total in totals if total["greek"] in ("delta", "vega")],
        gamma={**_figure(risk.gamma.estimate, "bp^2"), "shift": risk.gamma.shift} if risk.gamma else None,
        theta={**_figure(risk.theta.estimate, "day"), "carry": finite(risk.theta.carry)} if risk.theta else None,
        absent=figures.absent | risk.absent,
    )
    if ladders["smile"]:
        section["smile"] = ladders["smile"]
    if figures.method:
        return {"method": figures.method, "smoothing": figures.smoothing, **section}
    return section


def _figure(estimate: Estimate, unit: str) -> Figure:
    return Figure(value=finite(estimate.value), std_error=finite(estimate.error), unit=unit)
