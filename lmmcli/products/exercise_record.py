"""What has become of a right: which of its decisions are still open, and which exercise was made."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import SAME, Clock

EVERY_DATE = inf
"""As `lapsed`, this closes all of a deal's decisions."""


class Decision(NamedTuple):
    """One chance to exercise. The days are points of the market's clock."""

    day: float
    effective: float
    paid: float  # when its price or fee moves, which is `effective` unless that is no payment day
    state: Literal["open", "passed", "lapsed", "exercised"] = "open"  # one that has `passed` was never booked
    is_daily: bool = False  # one of the days of an American window


class BadBooking(Invalid):
    """A fault in `exercised` or `lapsed`. They are the deal's own keys, whichever block has the right's dates."""

    def __init__(self, message: str, key: str, is_early: bool = False) -> None:
        super().__init__(message, key)
        self.own_key = key
        self.is_early = is_early  # it will be in order on a later day


@dataclass(frozen=True, kw_only=True)
class ExerciseRecord:
    """One deal's `exercised` and `lapsed`, as points. It gathers the deal's decisions while that is laid out."""

    exercised: float | None = None
    lapsed: float | None = None
    is_supposed: bool = False  # for a diary or a comparison, so that the decision may lie ahead
    diary: tuple[float, float] | None = None  # the first and last day on which each of a window's decisions is wanted
    decisions: dict[Decision, None] = field(default_factory=dict)

    def places(self, clock: Clock, decisions: Sequence[Decision]) -> list[int]:
        """The places of the decisions that are still open; or of the one that was exercised."""
        lapsed = self._place(clock, decisions, "lapsed")
        exercised = self._place(clock, decisions, "exercised")
        if exercised is not None and lapsed is not None and lapsed >= exercised:
            raise BadBooking("this is not before `exercised`; keep one of the two", "lapsed")
        if exercised is not None:
            decisions = [
                *(each._replace(state="lapsed") for each in decisions[:exercised]),
                decisions[exercised]._replace(state="exercised"),
            ]
        else:
            closed = 0 if lapsed is None else lapsed + 1
            decisions = [_judged(clock, each, has_lapsed=place < closed) for place, each in enumerate(decisions)]
        if not any(each.is_daily for each in self.decisions):
            self.decisions.update(dict.fromkeys(decisions))
        return [place for place, each in enumerate(decisions) if each.state in ("open", "exercised")]

    def note_window(self, clock: Clock, decisions: Sequence[Decision]) -> None:
        """Some days of an American window, which are recorded in place of those that stand for it in the price."""
        for each in decisions:
            has_lapsed = self.lapsed is not None and each.effective < self.lapsed + SAME
            self.decisions[_judged(clock, each, has_lapsed)._replace(is_daily=True)] = None

    def _place(self, clock: Clock, decisions: Sequence[Decision], key: str) -> int | None:
        """The last decision so far of those that take effect on a key's date."""
        point: float | None = getattr(self, key)
        if point is None:
            return None
        if point == EVERY_DATE:
            return len(decisions) - 1
        matched = _taking_effect_on(point, decisions) or _taking_effect_on(clock.adjust(point), decisions)
        if not matched:
            raise BadBooking(_no_such_date(clock, point, decisions), key)
        made = [place for place in matched if clock.time(decisions[place].day) <= 0]
        if not made and not self.is_supposed:
            day = clock.label(decisions[matched[0]].day)
            message = f"its decision falls on {day}, which is after today; leave this out until then"
            raise BadBooking(message, key, is_early=True)
        return (made or matched)[-1]


def _judged(clock: Clock, decision: Decision, has_lapsed: bool) -> Decision:
    return decision._replace(state="lapsed" if has_lapsed else "passed" if clock.time(decision.day) < 0 else "open")


def _taking_effect_on(day: float, decisions: Sequence[Decision]) -> list[int]:
    places = [place for place, decision in enumerate(decisions) if abs(decision.effective - day) < SAME]
    return places or [place for place, decision in enumerate(decisions) if abs(decision.paid - day) < SAME]


def _no_such_date(clock: Clock, point: float, decisions: Sequence[Decision]) -> str:
    fault = f"no exercise takes effect on {clock.label(point)}"
    for decision in decisions:
        if abs(decision.day - point) < SAME:
            return f"{fault}; the one decided that day takes effect on {clock.label(decision.effective)}, so give that"
    nearest = min(decisions, key=lambda decision: abs(decision.effective - point), default=None)
    return fault + (f"; the nearest date is {clock.label(nearest.effective)}" if nearest else "; leave this out")
