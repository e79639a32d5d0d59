"""Each deal's P&L as its row of the result, and their totals."""

import math
from collections.abc import Mapping, Sequence

from lmmcli.pipeline.deals import BookDeal
from lmmcli.pipeline.explaining.pnl import GREEKS, Pnl
from lmmcli.pipeline.rows import plain
from lmmcli.pipeline.rows.audit import message_rows
from lmmcli.results.explain import (
    PREDICTIONS,
    STEPS,
    ExplainedDeal,
    GroupPnl,
    PnlFigures,
    PnlTotal,
    PredictionRow,
    StepRow,
)
from lmmcli.simulation.estimates import combined, constant


def explained_row(deal: BookDeal, pnl: Pnl) -> ExplainedDeal:
    entry = deal.entry
    return {
        "id": entry.id,
        "type": entry.type,
        "status": "ok",
        "file": str(entry.file),
        "tags": entry.tags,
        "currency": deal.currency,
        "change": pnl.change,
        **_figures([pnl]),
        "warnings": list(map(str, deal.warnings)),
        "messages": message_rows(deal.warnings),
    }


def total_of(deals: Sequence[BookDeal], found: Mapping[int, Pnl]) -> PnlTotal:
    """Failed deals are left out, and so is a future's quote, which is not money."""
    sound = [deal for deal in deals if deal.error is None and found[deal.place].is_money]
    return {
        "currency": sound[0].currency if sound else None,
        "deals": len(sound),
        "failed": sum(deal.error is not None for deal in deals),
        **_figures([found[deal.place] for deal in sound]),
    }


def groups_of(deals: Sequence[BookDeal], found: Mapping[int, Pnl], names: Sequence[str]) -> list[GroupPnl]:
    """Groups come in order of name. A deal is in its second day's group."""
    members: dict[tuple[str, ...], list[BookDeal]] = {}
    for deal in deals if names else ():
        members.setdefault(deal.group(names), []).append(deal)
    return [
        {"tags": dict(zip(names, values, strict=True)), **total_of(group, found)}
        for values, group in sorted(members.items())
    ]


def _figures(parts: Sequence[Pnl]) -> PnlFigures:
    """The sum of some deals' figures. Its errors allow for their sharing paths."""
    start = math.fsum(part.start for part in parts)
    end = math.fsum(part.end for part in parts)
    cash = math.fsum(part.cash for part in parts)
    pnl = end + cash - start
    steps = [combined([part.steps[step] for part in parts] or [constant(0.0, 2)]) for step in range(len(STEPS))]
    values: dict[str, float] = {name: plain(step.value) for name, step in zip(STEPS, steps, strict=True)}
    values |= {name: math.fsum(part.greeks[name] for part in parts) for name in GREEKS}
    return PnlFigures(
        start=plain(start),
        end=plain(end),
        cash=plain(cash),
        pnl=plain(pnl),
        std_error=plain(combined(steps).error),
        steps=[
            StepRow(name=name, value=values[name], std_error=plain(step.error))
            for name, step in zip(STEPS, steps, strict=True)
        ],
        predicted=[PredictionRow(name=name, value=plain(values[name])) for name in PREDICTIONS],
        unexplained=plain(pnl - math.fsum(values[name] for name in PREDICTIONS)),
    )
