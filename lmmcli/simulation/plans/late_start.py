"""Two plans on the same random numbers: one starts today, the other a little later, from today's forward rates.

Both give a request's rows. In the later one, whatever comes before its start is seen then.

Each plan's Brownian bridge mixes the same normals in its own way, so the past of one path tells a little about the
future of its twin. That is the quietest pairing, but a decision taken on one path would be a biased one on the other.
So where there are exercise decisions, the twins share every increment but the first, which ends no later than the
first decision.
"""

from dataclasses import replace

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import BrownianIncrement, Observable
from lmmcli.simulation.bridge import Draw
from lmmcli.simulation.kernels.draws import DRAW, Draws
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


def sharing_increments(earlier: Draws, later: Draws) -> Draws:
    """The later draws on the earlier's motions W, whose first step, from b to e, is scaled to its new length.

    W'(t) = W(t) + (scale - 1) W(min(t, e)) - scale W(b).
    """
    start, ends = later.motions[0].times[:2]
    main = earlier.motions[0].times
    begins = main[np.searchsorted(main, ends - SAME) - 1]
    scale = float(np.sqrt((ends - start) / (ends - begins)))

    def spare(rows: Ints) -> Ints:
        """The earlier motions are drawn after the later's rows. Row 0 is zero for both."""
        return np.where(rows > 0, rows + later.rows, 0)

    of_earlier = earlier.recipe[_is_of_motion(earlier)]
    for field in ("row", "left", "right"):
        of_earlier[field] = spare(of_earlier[field])
    mixes: list[Draw] = []
    for motion, twin in zip(later.motions, earlier.motions, strict=True):
        unsqueezed = np.interp(motion.times[1:], [start, ends, main[-1] + 1], [begins, ends, main[-1] + 1])
        at_begin, at_end = spare(twin.rows_at(np.array([begins, ends]))).tolist()
        is_needed = np.isin(motion.rows[1:], later.recipe["row"])
        for row, twins in zip(motion.rows[1:][is_needed], spare(twin.rows_at(unsqueezed[is_needed])), strict=True):
            mixes.append((row, twins, min(twins, at_end), 0, 1.0, scale - 1, 0.0))
            if at_begin:
                mixes.append((row, row, at_begin, 0, 1.0, -scale, 0.0))
    recipe = np.concatenate([later.recipe[~_is_of_motion(later)], of_earlier, np.array(mixes, dtype=DRAW)])
    return replace(later, recipe=recipe, spare_rows=max(int(motion.rows[-1]) for motion in earlier.motions) + 1)


def _is_of_motion(draws: Draws) -> Bools:
    return np.isin(draws.recipe["row"], np.concatenate([motion.rows for motion in draws.motions]))
