"""A netting set's row of the result."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from lmmcli.counterparty.credit import Collateral
from lmmcli.counterparty.sets.figures import Profile
from lmmcli.errors import Message
from lmmcli.pipeline.deals import BookDeal, Strictness
from lmmcli.pipeline.exposure_batch import SetFigures
from lmmcli.pipeline.netting_sets import BookSet
from lmmcli.pipeline.rows import plain
from lmmcli.pipeline.rows.audit import message_rows
from lmmcli.results.audit import RunRecord
from lmmcli.results.exposure import (
    CollateralTerms,
    DealExposure,
    ExposureFigures,
    FailedSet,
    ProfileRow,
    SetExposure,
    SetName,
)
from lmmcli.results.prices import DealName, FailedDeal
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import combined
from lmmcli.wording import counted, first_few


def set_row(
    netting_set: BookSet, found: SetFigures, runs: Sequence[RunRecord], strictness: Strictness
) -> SetExposure | FailedSet:
    collateral = netting_set.agreement.collateral
    warnings = [*netting_set.warnings, *found.warnings]
    errors = _errors(netting_set, found, strictness)
    name = SetName(
        id=netting_set.id,
        counterparty=netting_set.agreement.counterparty,
        collateral=_collateral_terms(collateral) if collateral else None,
        warnings=list(map(str, warnings)),
        messages=message_rows(warnings, errors),
        deals=[_deal_row(deal, found) for deal in netting_set.deals],
    )
    if errors:
        return {**name, "status": "error", "error": "\n".join(map(str, errors))}
    assert found.netted is not None and netting_set.run is not None
    value = combined([profile.net_today for profile in found.alone.values()])
    row: SetExposure = {
        **name,
        "status": "ok",
        "currency": netting_set.deals[0].currency,
        "pfe_measure": runs[netting_set.run]["measure"],
        "run": netting_set.run,
        **_figures(found.netted, value, found),
    }
    return row


def _errors(netting_set: BookSet, found: SetFigures, strictness: Strictness) -> Sequence[Message]:
    """Why a set has no figures. Only the checks of its figures can fail it, and not the warnings of its agreement."""
    if errors := found.errors or netting_set.errors:
        return errors
    if strictness.fails(found.warnings):
        return [strictness.failure("it", found.warnings)]
    if failed := [deal for deal in netting_set.deals if deal.error]:
        names = first_few([deal.id for deal in failed], 3)
        return [Message(failed[0].problems[0].code, f"it has no total, since {names} failed")]
    return []


def _collateral_terms(collateral: Collateral) -> CollateralTerms:
    period = collateral.margin_period
    if isinstance(period, int):
        margin_period = counted(period, "business day") if period else "0"
    else:
        margin_period = str(period) if period.months else counted(period.days, "calendar day")
    return CollateralTerms(
        threshold=collateral.threshold,
        minimum_transfer=collateral.minimum_transfer,
        margin_period=margin_period,
        own_threshold=collateral.own_threshold,
        balance=collateral.balance,
        independent_amount=collateral.independent_amount,
    )


def _deal_row(deal: BookDeal, found: SetFigures) -> DealExposure | FailedDeal:
    entry = deal.entry
    name = DealName(id=entry.id, type=entry.type, file=str(entry.file), tags=entry.tags)
    messages = message_rows(deal.warnings, deal.problems)
    if deal.error:
        return {**name, "status": "error", "error": str(deal.error), "messages": messages}
    profile = found.alone[deal.place]
    figures = _figures(profile, profile.net_today, found)
    return {**name, "status": "ok", "warnings": list(map(str, deal.warnings)), "messages": messages, **figures}


def _figures(profile: Profile, value: Estimate, found: SetFigures) -> ExposureFigures:
    cva, cva_error = _with_error(profile.cva(found.counterparty_curve) if found.counterparty_curve else None)
    dva, dva_error = _with_error(profile.dva(found.own_curve) if found.own_curve else None)
    eepe, eepe_error = _with_error(profile.eepe)
    peak = int(np.argmax(profile.pfe))
    return ExposureFigures(
        value=plain(value.value),
        value_std_error=plain(value.error),
        cva=cva,
        cva_std_error=cva_error,
        dva=dva,
        dva_std_error=dva_error,
        eepe=eepe,
        eepe_std_error=eepe_error,
        peak_pfe=plain(profile.pfe[peak]),
        peak_pfe_std_error=plain(profile.pfe_errors[peak]),
        peak_pfe_date=found.labels[peak],
        profile=_profile_rows(profile, found),
    )


def _with_error(estimate: Estimate | None) -> tuple[float | None, float | None]:
    return (None, None) if estimate is None else (plain(estimate.value), plain(estimate.error))


def _profile_rows(profile: Profile, found: SetFigures) -> list[ProfileRow]:
    estimates = (profile.epe, profile.ene, profile.ee, profile.effective_ee)
    columns = [profile.times, *(column for estimate in estimates for column in (estimate.value, estimate.error))]
    table = np.column_stack([*columns, profile.pfe, profile.pfe_errors]) + 0.0  # adding zero turns -0.0 into 0.0
    fields = ProfileRow.__annotations__
    rows = zip(found.labels, table.tolist(), strict=False)
    return [cast(ProfileRow, dict(zip(fields, [label, *figures], strict=True))) for label, figures in rows]
