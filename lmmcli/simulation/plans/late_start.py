"""Two plans on the same random numbers: one starts today, the other a little later, from today's forward rates.

Both give a request's rows. In the later one, whatever comes before its start is seen then.

Each plan's Brownian bridge mixes the same normals in its own way, so the past of one path tells a little about the
future of its twin. That is the quietest pairing, but a decision taken on one path would be a biased one on the other.
So where there are exercise decisions, the twins share every increment but the first, which ends no later than the
first decision.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import BrownianIncrement, Observable
from lmmcli.simulation.kernels.draws import Draws
from lmmcli.simulation.protocols import Request

SHORTEST_STEP = 1e-5
"""What is left of a main step is not cut up for the variance if it is shorter than this, in years."""


def not_before(request: Request, start: float) -> Request:
    """The request, with what comes before `start` seen then."""
    return [_delayed(observable, start) for observable in request]


def _delayed(observable: Observable, start: float) -> Observable:
    times = np.maximum(observable.times, start)
    if isinstance(observable, BrownianIncrement):
        return replace(observable, times=times, since=np.maximum(observable.since, start))
    return replace(observable, times=times)


def squeezed(times: Floats, step: Floats, start: float) -> tuple[Ints, Floats]:
    """The places of those of `times` that paths from `start` keep; and the start, with those times after it.

    `step` is the main step that holds the start. The times inside it are squeezed into what is left of it, so the
    variance takes as many steps as from today, and each keeps its draw.
    """
    begins, ends = step[0], step[-1]
    has_room = ends - start > SHORTEST_STEP
    kept = np.flatnonzero(times > (begins + SAME if has_room else max(ends - SAME, begins + SAME)))
    later = times[kept]
    inside = later < ends - SAME
    later[inside] = np.interp(later[inside], [begins, ends], [start, ends])
    return kept, np.append(start, later)


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedIncrements(Draws):
    """Draws whose Brownian motions are those of `earlier`, with the first main step's scaled to its shorter length."""

    earlier: Draws
    twins: Sequence[Ints]  # for each motion, the earlier one's row at each of its times after the start
    first_steps: Sequence[Ints]  # for each motion, the earlier one's rows as the first main step begins and ends
    scale: float

    @staticmethod
    def of(earlier: Draws, later: Draws) -> "SharedIncrements":
        start, ends = later.motions[0].times[:2]
        main = earlier.motions[0].times
        begins = main[np.searchsorted(main, ends - SAME) - 1]
        twins, first_steps = [], []
        for motion, twin in zip(later.motions, earlier.motions, strict=True):
            unsqueezed = np.interp(motion.times[1:], [start, ends, main[-1] + 1], [begins, ends, main[-1] + 1])
            twins.append(twin.rows_at(unsqueezed))
            first_steps.append(twin.rows_at(np.array([begins, ends])))
        scale = float(np.sqrt((ends - start) / (ends - begins)))
        return SharedIncrements(**vars(later), earlier=earlier, twins=twins, first_steps=first_steps, scale=scale)

    def fill(self, key: np.uint64, start: int, out: Floats) -> None:
        super().fill(key, start, out)
        earlier = self.earlier.workspace()
        self.earlier.fill(key, start, earlier)
        for motion, twin, (begins, ends) in zip(self.motions, self.twins, self.first_steps, strict=True):
            in_first_step = earlier[np.minimum(twin, ends)]
            out[motion.rows[1:]] = self.scale * (in_first_step - earlier[begins]) + (earlier[twin] - in_first_step)
