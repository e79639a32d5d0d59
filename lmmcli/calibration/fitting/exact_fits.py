"""The methods that match some options exactly, and fit what is left free to the other quotes.

caplets             a scale or a vol matches each caplet, and the swaptions then give the correlation
coterminal          a scale matches each co-terminal, and shape and correlation fit the rest, as Hippler does
coterminal_matrix   one matrix mixes the loadings of every step, without iteration, as in Jäckel's section IX
"""

from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.fitting import between, free_parameters, scales
from lmmcli.calibration.fitting.task import CalibrationTask
from lmmcli.calibration.quotes.crowding import uncrowded
from lmmcli.calibration.quotes.targets import CalibrationTargets
from lmmcli.errors import CalibrationError, Invalid, Message
from lmmcli.market.dates.clock import SAME
from lmmcli.model.correlation import Correlation
from lmmcli.model.dynamics import Shifted
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Constant, Homogeneous, Volatility


def fit_caplets(task: CalibrationTask) -> LmmParameters:
    model = _volatility(task, task.need("cap or caplet quotes", task.caplet_options))
    swaptions = task.targets(task.swaption_options)
    free = task.correlation(can_fit=swaptions is not None)
    if swaptions is None or not free.names:
        return replace(model, correlation=free.make([]))
    task.fitted += swaptions.names

    def misses(correlation: Correlation) -> Floats:
        return swaptions.misses(replace(model, correlation=correlation))

    (correlation,) = task.fit("correlation", [free], misses, swaptions.level)
    return replace(model, correlation=correlation)


def _volatility(task: CalibrationTask, caplets: CalibrationTargets) -> LmmParameters:
    """The model with its vols fitted to the caplets. Their prices need no correlation, so it has none yet."""
    spec = task.spec
    if spec.volatility.kind in (Constant, Homogeneous):
        task.exact += caplets.names
        if spec.volatility.kind is Constant:
            return scales.match_caplets(task.blank, caplets)
        return task.model(scales.bootstrap(caplets), None)

    def misses(shape: Volatility) -> Floats:
        return caplets.misses(
            LmmParameters(shape, factors=1, dynamics=Shifted(task.blank.dynamics.shift), scales=spec.scales)
        )

    (shape,) = task.fit("shape", [task.shape(caplets.level)], misses, caplets.level)  # it leaves the scales nearest one
    if spec.scales is not None:
        task.fitted += caplets.names
        return task.model(shape, None)
    task.exact += caplets.names
    return scales.match_caplets(task.model(shape, None), caplets)


def fit_coterminals(task: CalibrationTask) -> LmmParameters:
    spec = task.spec
    if spec.instruments == "all" or spec.scales is not None:
        message = "`coterminal` fits a scale to each co-terminal; leave out `scales` and `instruments: all`"
        raise Invalid(message, "calibration", "method", code="not-supported")
    chosen = task.chosen_swaptions("coterminals")
    every = task.every_quote()
    exact = chosen.pick(scales.one_per_rate(chosen))
    task.exact += exact.names
    if spare := [name for name in chosen.names if name not in exact.names]:
        message = (
            f"a rate has one scale, so {len(spare)} co-terminals that start beside another are not matched, the "
            f"first being {spare[0].label}; use a finer grid, or `method: global`"
        )
        task.warnings.append(Message("crowded-coterminals", message))
    shape = (
        free_parameters.fixed(Constant((exact.level,))) if spec.volatility.kind is Constant else task.shape(exact.level)
    )
    others = {name for name, weight in zip(every.names, every.weights, strict=True) if weight} - {*exact.names}
    parts = [shape, task.correlation(can_fit=bool(others))]
    if any(part.names for part in parts):
        task.fitted += every.names
    levelled = {"a", "b", "d"} <= set(shape.names)  # the scales could absorb their level, so ask for a mean of one

    def misses(volatility: Volatility, correlation: Correlation | None) -> Floats:
        model = scales.match_coterminals(task.model(volatility, correlation), exact, rounds=2)
        level = exact.level * float(np.mean(np.log(model.scales))) if levelled and model.scales else 0.0
        return np.concatenate([every.misses(model), 10 * exact.misses(model), [level]])

    return scales.match_coterminals(task.model(*task.fit("coterminal", parts, misses, exact.level)), exact)


_DISTINCT = 0.015  # the least singular value of swaps' unit elasticities at which none is a mere blend of the others
_DAMPING = 0.3  # singular values below this share of a typical swap's elasticities are damped away


def fit_matrix(task: CalibrationTask) -> LmmParameters:
    """The shape and correlation fit every quote; the matrix then matches the chosen swaptions."""
    grid = task.market.grid
    every = task.every_quote()
    model = task.least_squares("shape", task.shape(every.level), every)
    chosen = uncrowded(task.chosen_swaptions("coterminals"))
    on_grid = grid.overnight or np.abs(chosen.starts[:, None] - grid.times).min(axis=1).max() < SAME
    distinct = _are_distinct(chosen)
    if on_grid and distinct:
        task.exact += chosen.names
    else:
        task.fitted += chosen.names
    if task.spec.instruments == "all" and not distinct:
        chosen = between.with_net(task, chosen)
    return match_by_matrix(model, chosen)


def match_by_matrix(model: LmmParameters, swaptions: CalibrationTargets) -> LmmParameters:
    """M = 1 + Z+ (Xi - 1) Z: exact for distinct swaptions, and damped least squares for others.

    Z is the elasticities, [swaption, rate], Z+ their pseudo-inverse, and the diagonal Xi market vol over model vol.
    """
    rates = swaptions.elasticities
    deviations = rates.deviations(model)
    for q in np.flatnonzero(deviations == 0):
        raise CalibrationError(
            f"{swaptions.names[q].label} cannot be matched: the given volatility leaves it no variance"
        )
    loads = swaptions.weights[:, None] * rates.loads[:, rates.grid.first_random :]
    stretch = swaptions.deviations / deviations - 1
    inverse = np.linalg.pinv(loads, rcond=1e-10) if _are_distinct(swaptions) else _damped_inverse(loads)
    mixing = np.eye(loads.shape[1]) + inverse @ (stretch[:, None] * loads)
    return replace(model, mixing=tuple(map(tuple, mixing.tolist())))


def _are_distinct(swaptions: CalibrationTargets) -> bool:
    loads = swaptions.elasticities.loads[:, swaptions.elasticities.grid.first_random :]
    if len(loads) > loads.shape[1]:
        return False
    unit = loads / np.maximum(np.linalg.norm(loads, axis=1), 1e-300)[:, None]
    return bool(np.linalg.svd(unit, compute_uv=False).min() > _DISTINCT)


def _damped_inverse(loads: Floats) -> Floats:
    """The pseudo-inverse, with each 1 / s replaced by s^3 / (s^4 + floor^4).

    Swaps of whole years barely see a pattern that alternates within the year. Dividing by so small an s would buy a
    slightly better fit with vols many times too large for every swap that does see it.
    """
    left, sizes, right = np.linalg.svd(loads, full_matrices=False)
    floor = _DAMPING * np.sqrt(np.sum(loads**2) / len(loads))
    return np.asarray(right.T * (sizes**3 / (sizes**4 + floor**4)) @ left.T)
