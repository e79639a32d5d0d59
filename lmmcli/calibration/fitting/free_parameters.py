"""The left-out parameters of a form, as coordinates of about unit size in a box that keeps the form valid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.fitting.solver import LeastSquares, Solver
from lmmcli.calibration.spec import PartlyGivenForm
from lmmcli.errors import Message
from lmmcli.model.correlation import Exponential, SchoenmakersCoffey, TimeDependent
from lmmcli.model.local_volatility import Cev, Mixture
from lmmcli.model.volatility import Abcd, Constant

_BOXES: dict[type[Any], dict[str, tuple[float, float, float]]] = {  # start, lowest, highest
    Constant: {"value": (1.0, 0.0, 100.0)},
    Abcd: {"a": (1.0, 0.0, 50.0), "b": (0.5, -50.0, 50.0), "c": (0.7, 0.01, 10.0), "d": (0.8, 0.0, 50.0)},
    Exponential: {"beta": (0.1, 0.0, 5.0)},
    TimeDependent: {"beta": (0.35, 0.0, 10.0), "gamma": (0.5, 0.05, 2.0), "eta": (0.1, 0.0, 0.99)},
    SchoenmakersCoffey: {"rho_inf": (1.0, 0.0, 10.0), "eta1": (0.3, 0.0, 1.0), "eta2": (0.3, 0.0, 1.0)},
    Cev: {"exponent": (0.6, 0.05, 1.0)},
    Mixture: {"weight": (0.3, 0.05, 0.95), "ratio": (1.8, 1.0, 5.0)},
}


@dataclass(frozen=True, eq=False)
class FreeParameters:
    """Some named coordinates, and what they make."""

    names: Sequence[str]
    box: Sequence[tuple[float, float, float]]  # each coordinate's start, lowest and highest
    make: Callable[[Sequence[float]], Any]
    penalty: Callable[[Any], float] = lambda _: 0.0  # a residual, for a limit that is no side of the box
    at_bounds: tuple[Message, Message] | None = None  # its warnings for ending at the lower and at the upper bound


def fixed(value: Any) -> FreeParameters:
    return FreeParameters([], [], lambda _: value)


def free(form: PartlyGivenForm, level: float = 1.0, longest: float = 0.0) -> FreeParameters:
    """A form's left-out parameters. `level` is a typical vol, and `longest` the last time to a reset."""
    names = form.missing

    def make(x: Sequence[float]) -> Any:
        coordinates = dict(zip(names, x, strict=True))
        if form.kind is Constant and coordinates:
            return Constant((level * coordinates["value"],))
        if form.kind is Abcd:
            return _abcd(form, coordinates, level)
        return _schoenmakers_coffey(form, coordinates) if form.kind is SchoenmakersCoffey else form.make(**coordinates)

    def trough(shape: Abcd) -> float:
        """Keeps the vol between the two ends away from zero, and so positive."""
        depth = min(shape.at(0.0), max(shape.at(longest), 0.0), level / 4) - shape.lowest(longest)
        return 10 * max(depth, 0.0) ** 2 / level

    box = [_BOXES[form.kind][name] for name in names]
    return FreeParameters(names, box, make, trough) if form.kind is Abcd and names else FreeParameters(names, box, make)


def _abcd(form: PartlyGivenForm, coordinates: dict[str, float], level: float) -> Any:
    """The coordinate of `a` is a + d, the vol at the reset, so that neither end can be negative."""
    values = {name: value * (1.0 if name == "c" else level) for name, value in coordinates.items()}
    if "a" in values:
        values["a"] -= values.get("d", form.given["d"])
    elif "d" in values:
        values["d"] += max(-form.given["a"], 0.0)
    return form.make(**values)


def _schoenmakers_coffey(form: PartlyGivenForm, coordinates: dict[str, float]) -> Any:
    """Each eta is a share of the range that the constraints leave it."""
    rho = form.given["rho_inf"]
    eta1 = form.given["eta1"]
    eta2 = form.given["eta2"]
    least = (eta2 or 0.0) + ((eta2 or 0.0) / 3 if eta1 is None else eta1)
    decay = least + coordinates["rho_inf"] if rho is None else -math.log(rho)
    if eta1 is None:
        eta1 = (eta2 or 0.0) / 3 + coordinates["eta1"] * max(decay - least, 0.0)
    if eta2 is None:
        eta2 = coordinates["eta2"] * max(min(3 * eta1, decay - eta1), 0.0)
    return SchoenmakersCoffey(math.exp(-decay) if rho is None else rho, eta1, eta2)


def fit(
    solver: Solver, name: str, parts: Sequence[FreeParameters], residuals: Callable[..., Floats], level: float
) -> tuple[list[Any], list[Message]]:
    """Minimise the squares of residuals(*forms) over the parts' coordinates. Returns their forms, and any warnings.

    `level` is a typical size of what the residuals are misses of.
    """
    edges = np.cumsum([0, *(len(part.names) for part in parts)])

    def forms_at(x: Floats) -> list[Any]:
        return [part.make(x[edges[k] : edges[k + 1]].tolist()) for k, part in enumerate(parts)]

    if not edges[-1]:
        return forms_at(np.empty(0)), []
    start, lower, upper = np.array([box for part in parts for box in part.box]).T

    def penalised(x: Floats) -> Floats:
        forms = forms_at(x)
        # A faint pull towards the start settles whatever the quotes leave open, such as c where the vol is flat.
        pull = 1e-4 * level * (x - start)
        penalties = [part.penalty(form) for part, form in zip(parts, forms, strict=True)]
        return np.concatenate([residuals(*forms), pull, penalties])

    problem = LeastSquares(penalised, start, lower, upper)
    x = solver.solve(name, problem)
    warnings = problem.warnings()
    coordinates = [(part, name) for part in parts for name in part.names]
    for place in np.flatnonzero(problem.at_bound(x)).tolist():
        part, parameter = coordinates[place]
        if part.at_bounds:
            warnings.append(part.at_bounds[0] if x[place] <= lower[place] else part.at_bounds[1])
        else:
            warnings.append(bound_warning("a + d" if parameter == "a" else parameter))
    return forms_at(x), warnings


def bound_warning(parameter: str) -> Message:
    message = f"the fitted {parameter} is at a bound; the quotes would take it further, so consider giving it"
    return Message("parameter-at-bound", message)
