"""What the kernels are handed: a tree of nodes, the model's arrays, and the sums to observe.

The main chain of nodes steps from one simulation time to the next. A deal's own dates hang off it as side chains,
bridged inside a step, so they change neither the main chain nor any other deal.

A node's state is a run of rows, one path a column. Its offset points at ROLLED. The header lies before it: the
Brownian motions, and then, in a model with a smile, the rows of the variance.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmmcli.arrays import Bools, Floats, Ints

ROLLED = 0  # one over the bank account at the last grid date
FADE_LEFT = 1  # the normal behind an overnight rate's fade, over the rest of the main step ...
FADE = 2  # ... and over this node's own step
ACCRUING = 3  # rate plus shift for the running period, as the bank account sees it: frozen, or fading
FRONT = 4  # rate plus shift for the first period that has not ended (inside it, the stub); later rates follow

VARIANCE_ROWS = 7
VOLATILITY = -1  # the root of the variance z
INTEGRAL = -2  # the integral of z
SURPRISE = -3  # the sum of what z's steps so far added to their expected values, each decayed by the mean reversion
INTEGRAL_SURPRISE = -4  # what those have added to the integral
SPEED = -5  # the mean of z over the node's step
FADE_MEAN = -6  # a node's fade_mean, weighted by the path's variance ...
FADE_SPREAD = -7  # ... and its fade_spread, times the root of the speed

GROUP = 3
"""The number of factors that a kernel takes at a time."""

CEILING = 1e6
"""Rates are held below this to stay finite. Paths that reach it are counted and reported."""

LEAST_GROWTH = 0.1
"""With a smile, 1 + accrual * rate is held above this. Paths that reach it are counted with those at the ceiling."""

NEVER = 1e9
"""The time, and the rate, of a path on which no rate was held at a bound. Kernels assume that numbers are finite."""

FLOOR = 1e-150
"""The least a discount factor can be, so that ratios stay defined on such paths."""

NODE = np.dtype(
    [
        ("source", np.int64),  # offset of the parent's state; -1 at the root
        ("target", np.int64),
        ("period", np.int64),  # the grid period that the step lies in
        ("front", np.int64),  # the rate in the FRONT row
        ("stop", np.int64),  # one past the last rate to evolve
        ("from_inside", np.int64),  # whether the parent lies inside the period, and so has a stub
        ("inside", np.int64),
        ("side", np.int64),  # 0 on the main chain, else the place in its side chain, from 1
        ("motion", np.int64),  # first row of the draws at the end of the main step
        ("noise", np.int64),  # first row of a side node's own draws
        ("width", np.int64),  # factors in use
        ("first_sum", np.int64),
        ("last_sum", np.int64),
        ("bonds", np.int64),  # how many rates the sums reach across
        ("variance_step", np.int64),  # the step of the variance in which this one starts
        ("start", np.float64),
        ("time", np.float64),
        ("main_end", np.float64),  # of the main step
        ("share", np.float64),  # of what was left of the main step
        ("fade_mean", np.float64),  # the mean over the step of the accruing rate's fade ...
        ("fade_spread", np.float64),  # ... and its deviation about that mean
    ]
)


class ModelArrays(NamedTuple):
    """The model's numbers, and the choices of the scheme."""

    loadings: Floats  # [period, rate, factor], padded to whole groups
    variances: Floats  # [period, rate], a year
    accruals: Floats  # [rate]
    bases: Floats  # [rate]: 1 - accrual * shift, so that 1 + accrual * rate = base + accrual * state
    corrector: float  # the weight of the drift at the end of a step
    iterative: bool
    terminal: bool
    overnight: bool


class LocalVol(NamedTuple):
    """A CEV, or a mixture of two lognormals: see `model/local_volatility.py`."""

    levels: Floats  # [rate]: today's rate plus shift
    accrued: Floats  # [period, rate]: variance from today to the start of the period
    times: Floats  # of the grid
    exponent: float
    weight: float  # of a mixture's first lognormal; 0 for CEV
    multiples: tuple[float, float]


class Smile(NamedTuple):
    """The variance, and the floor that a signed skew needs. With a skew alone, z stays at one."""

    lowest: Floats  # [rate]: the least that rate plus shift may be
    is_stochastic: bool
    mean_reversion: float
    vol_of_variance: float
    times: Floats  # of the variance's steps, from the root's time to as far as the nodes need
    main_points: Ints  # where among those the main chain's times are
    grid_times: Floats
    driver: int  # the first row of the draws of the variance's own Brownian motion
    stride: int  # rows of draws for each main step


class Sums(NamedTuple):
    """Sum s goes to output row rows[s], and has the entries starts[s] to starts[s + 1].

    An entry's slot is 0 for the unit, 1 + j for the j-th grid bond from the front, and negative for a row of the
    state (-1 is the first Brownian motion).
    """

    rows: Ints
    fresh: Bools  # False where an earlier sum has begun the row
    starts: Ints
    slots: Ints
    weights: Floats


Nodes = NDArray[Any]
