"""Jäckel's calibration without iteration (section IX): one matrix that mixes the loadings of every step."""

from dataclasses import replace

import numpy as np

from lmmcli.calibration.targets import Targets
from lmmcli.calibration.task import Task
from lmmcli.errors import CalibrationError
from lmmcli.market.clock import SAME
from lmmcli.model.model import Model


def fit_matrix(task: Task) -> Model:
    """The shape and correlation fit every quote; the matrix then matches the chosen swaptions."""
    chosen, every, grid = task.chosen_swaptions("coterminals"), task.every_quote(), task.market.grid
    model = task.least_squares("shape", task.shape(every.level), every)
    loads = chosen.exposures.loads[:, grid.first_random :]
    on_grid = grid.overnight or np.abs(chosen.starts[:, None] - grid.times).min(axis=1).max() < SAME
    solvable = on_grid and np.linalg.matrix_rank(loads, rtol=1e-10) == len(loads)
    (task.exact if solvable else task.fitted).extend(chosen.labels)
    return match_by_matrix(model, chosen)


def match_by_matrix(model: Model, swaptions: Targets) -> Model:
    """M = 1 + Z+ (Xi - 1) Z, his (109): exact for as many swaptions as rates or fewer, least squares for more."""
    found = swaptions.exposures
    deviations = found.deviations(model)
    for q in np.flatnonzero(deviations == 0):
        raise CalibrationError(f"{swaptions.labels[q]} cannot be matched: the given volatility leaves it no variance")
    loads = swaptions.weights[:, None] * found.loads[:, found.grid.first_random :]
    stretch = swaptions.deviations / deviations - 1
    mixing = np.eye(loads.shape[1]) + np.linalg.pinv(loads, rcond=1e-10) @ (stretch[:, None] * loads)
    return replace(model, mixing=tuple(map(tuple, mixing.tolist())))
