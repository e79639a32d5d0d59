"""Warnings of what a netting set's dates and paths cannot show."""

from collections.abc import Sequence

import numpy as np

from lmmcli.counterparty.sets.figures import Profile
from lmmcli.counterparty.sets.netting import NettingSet
from lmmcli.errors import Message
from lmmcli.market.dates.clock import SAME
from lmmcli.wording import counted

STEEPEST_GAP = 100
"""A date's fit has noisy slopes if the next date is more than this many times as far off."""

FEW_DATES = 0.05
"""A ratchet may be set on up to this share of a deal's dates with no warning."""


def unseen_warnings(netted: Profile, labels: Sequence[str], has_credit: bool) -> list[Message]:
    """A set's figures are too low where the dates miss some of its life."""
    if netted.maturity > SAME and not np.any(netted.times[1:] < netted.maturity - SAME):
        message = (
            "no date falls between today and its last payment, so its future exposure is not seen; "
            "give an earlier one under the credit file's `dates`"
        )
    elif has_credit and netted.maturity > netted.times[-1] + SAME:
        message = f"the dates end on {labels[-1]}, before its deals do, so later defaults are not counted"
    else:
        return []
    return [Message("dates-miss-exposure", message)]


def margin_warnings(netting_set: NettingSet, labels: Sequence[str]) -> list[Message]:
    """A margin period shows the slopes of regressed values, so it warns of dates on which paths do not show them."""
    for deal in netting_set.deals if netting_set.margin_period else ():
        if deal.pending:
            times = deal.timeline.times[1 : deal.pending.regressors.dates]
            next_times = np.append(times, deal.product.times.max())[1:]
            if len(lonely := np.flatnonzero(next_times > STEEPEST_GAP * times)):
                message = (
                    f"{labels[1 + lonely[0]]} is so near today, beside the gap after it, that the move "
                    "over its margin period is overstated; add dates in that gap, such as 1M, 3M and 1Y"
                )
                return [Message("poor-margin-date", message)]
            if (is_blind := deal.pending.regressors.on_ratchet_fixings).mean() > FEW_DATES:
                first = labels[int(is_blind.argmax())]
                message = (
                    f"a ratchet is set on {counted(int(is_blind.sum()), 'date')}, from {first}, "
                    "and its move over the margin period from such a day is wrong; list `dates` a few days later"
                )
                return [Message("poor-margin-date", message)]
    return []


def held_warnings(paths: int) -> list[Message]:
    """A set warns of the paths on which a rate that it reads reached a bound while it lived."""
    message = (
        f"rates reached a limit of the simulation on {counted(paths, 'path')}, so far dates and high "
        "quantiles may be wrong; lower the vols, or check the shift"
    )
    return [Message("rates-at-bound", message)] if paths else []
