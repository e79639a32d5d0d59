"""The warnings of a netting set that has been measured, and of its deals."""

from collections.abc import Sequence

import numpy as np

from lmmcli.counterparty.checks import Adjustment, adjustments, deal_warnings, noise_warnings, spacing_warnings
from lmmcli.counterparty.figures import Profile
from lmmcli.counterparty.netting import NettingSet
from lmmcli.market.clock import SAME
from lmmcli.pipeline.netting_sets import SetResult
from lmmcli.wording import counted

STEEPEST_GAP = 100
"""How many times further off than a date the next may be, before that date's fit has noisy slopes."""

FEW_DATES = 0.05
"""A share of a deal's dates."""


def adjustments_of(result: SetResult) -> list[Adjustment]:
    """A set with no total has none."""
    if result.netted is None:
        return []
    return list(adjustments(result.netted, list(result.alone.values()), result.counterparty_curve, result.own_curve))


def check_set(result: SetResult, dates_were_given: bool) -> None:
    for deal in result.sound_deals:
        assert deal.product is not None and deal.valuation is not None
        profile = result.alone[deal]
        deal.warnings += deal_warnings(
            deal.product, deal.valuation, profile, position=deal.position, labels=result.labels
        )
    if result.netted is None:
        return
    its_adjustments = adjustments_of(result)
    remedy = "give closer `dates` in the credit file" + (", or leave them out" if dates_were_given else "")
    of_dates = _unseen_warnings(result, result.netted) or spacing_warnings(its_adjustments, remedy)
    result.warnings += of_dates + noise_warnings(result.netted, list(result.alone.values()), its_adjustments)


def _unseen_warnings(result: SetResult, netted: Profile) -> list[str]:
    """Where the dates miss some of its life, its figures are too low."""
    if netted.maturity > SAME and not np.any(netted.times[1:] < netted.maturity - SAME):
        return [
            "no date falls between today and its last payment, so its future exposure is not seen; "
            "give an earlier one under the credit file's `dates`"
        ]
    if (result.own_curve or result.counterparty_curve) and netted.maturity > netted.times[-1] + SAME:
        return [f"the dates end on {result.labels[-1]}, before its deals do, so later defaults are not counted"]
    return []


def margin_warnings(netting_set: NettingSet, labels: Sequence[str]) -> list[str]:
    """A margin period shows the slopes of regressed values, so it warns of dates on which paths do not show them."""
    for deal in netting_set.deals if netting_set.margin_period else ():
        if deal.pending:
            times = deal.timeline.times[1 : deal.pending.regressors.dates]
            next_times = np.append(times, deal.product.times.max())[1:]
            if len(lonely := np.flatnonzero(next_times > STEEPEST_GAP * times)):
                return [
                    f"{labels[1 + lonely[0]]} is so near today, beside the gap after it, that the move "
                    "over its margin period is overstated; add dates in that gap, such as 1M, 3M and 1Y"
                ]
            if (is_blind := deal.pending.regressors.on_ratchet_fixings).mean() > FEW_DATES:
                first = labels[int(is_blind.argmax())]
                return [
                    f"a ratchet is set on {counted(int(is_blind.sum()), 'date')}, from {first}, "
                    "and its move over the margin period from such a day is wrong; list `dates` a few days later"
                ]
    return []


def held_warnings(paths: int) -> list[str]:
    """Of the paths on which a rate that a set reads reached a bound while the set lived."""
    if not paths:
        return []
    return [
        f"rates reached a limit of the simulation on {counted(paths, 'path')}, so far dates and high "
        "quantiles may be wrong; lower the vols, or check the shift"
    ]


def fail_sets_on_warnings(netting_sets: Sequence[SetResult], allowed: set[str]) -> None:
    for result in netting_sets:
        doubts = [warning for warning in result.warnings if warning not in allowed]
        if doubts and result.netted is not None:
            result.error = result.error or f"it fails under --strict: {'. Also, '.join(doubts)}"
