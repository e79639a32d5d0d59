"""A netting set's row of the result."""

from typing import cast

import numpy as np

from lmmcli.counterparty.collateral import Collateral
from lmmcli.counterparty.figures import Profile
from lmmcli.pipeline.deal_result import DealResult
from lmmcli.pipeline.netting_sets import SetResult
from lmmcli.pipeline.rows import plain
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


def set_row(result: SetResult) -> SetExposure | FailedSet:
    collateral = result.agreement.collateral
    name = SetName(
        id=result.id,
        counterparty=result.agreement.counterparty,
        collateral=_collateral_terms(collateral) if collateral else None,
        warnings=result.warnings,
        deals=[_deal_row(deal, result) for deal in result.deals],
    )
    failed = [deal.entry.id for deal in result.deals if deal.error]
    if failed or result.error or result.netted is None:
        error = result.error or f"it has no total, since {first_few(failed, 3)} failed"
        return {**name, "status": "error", "error": error}
    value = combined([profile.net_today for profile in result.alone.values()])
    row: SetExposure = {
        **name,
        "status": "ok",
        "currency": result.deals[0].currency,
        "pfe_measure": result.measure,
        "run": result.run,
        **_figures(result.netted, value, result),
    }
    return row


def _collateral_terms(collateral: Collateral) -> CollateralTerms:
    period = collateral.margin_period
    if isinstance(period, int):
        margin_period = counted(period, "business day") if period else "0"
    else:
        margin_period = str(period) if period.months else counted(period.days, "calendar day")
    return CollateralTerms(
        threshold=collateral.threshold, minimum_transfer=collateral.minimum_transfer, margin_period=margin_period
    )


def _deal_row(deal: DealResult, result: SetResult) -> DealExposure | FailedDeal:
    entry = deal.entry
    name = DealName(id=entry.id, type=entry.type, file=str(entry.file), tags=entry.tags)
    if deal.error:
        return {**name, "status": "error", "error": str(deal.error)}
    profile = result.alone[deal]
    return {**name, "status": "ok", "warnings": deal.warnings, **_figures(profile, profile.net_today, result)}


def _figures(profile: Profile, value: Estimate, result: SetResult) -> ExposureFigures:
    cva, cva_error = _with_error(profile.cva(result.counterparty_curve) if result.counterparty_curve else None)
    dva, dva_error = _with_error(profile.dva(result.own_curve) if result.own_curve else None)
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
        peak_pfe_date=result.labels[peak],
        profile=_profile_rows(profile, result),
    )


def _with_error(estimate: Estimate | None) -> tuple[float | None, float | None]:
    return (None, None) if estimate is None else (plain(estimate.value), plain(estimate.error))


def _profile_rows(profile: Profile, result: SetResult) -> list[ProfileRow]:
    estimates = (profile.epe, profile.ene, profile.ee, profile.effective_ee)
    columns = [profile.times, *(column for estimate in estimates for column in (estimate.value, estimate.error))]
    table = np.column_stack([*columns, profile.pfe, profile.pfe_errors]) + 0.0  # adding zero turns -0.0 into 0.0
    fields = ProfileRow.__annotations__
    rows = zip(result.labels, table.tolist(), strict=False)
    return [cast(ProfileRow, dict(zip(fields, [label, *figures], strict=True))) for label, figures in rows]
