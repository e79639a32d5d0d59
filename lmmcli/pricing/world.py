"""A market with its fitted model, and the same with its inputs moved."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from lmmcli.arrays import Bools, Floats, Real
from lmmcli.calibration import fit, targets
from lmmcli.calibration.fx import FxFormula, FxSpec, fit_fx
from lmmcli.calibration.methods import check_random_levels, fits_volatility, method_of
from lmmcli.calibration.smile import skew_quotes
from lmmcli.calibration.solver import Solver
from lmmcli.calibration.spec import Spec
from lmmcli.errors import Invalid
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market
from lmmcli.market.tenor import When
from lmmcli.model.fx import FxModel, JointTable, front_directions
from lmmcli.model.model import Model, Table
from lmmcli.model.volatility import Abcd, Constant, Homogeneous, Loadings, Piecewise, Volatility
from lmmcli.simulation.fx import FxSimulator
from lmmcli.simulation.program import Simulator
from lmmcli.simulation.settings import Settings

NUDGE = 1e-3
"""The share of its unit by which an input is moved, for the derivatives of the model's arrays."""


@dataclass(frozen=True)
class Bucket:
    kind: Literal["delta", "vega"]
    label: str
    unit: str
    nudge: float  # in units


Shift = float | Mapping[When, float]


@dataclass(frozen=True)
class Scenario:
    """A curve's shift is one number, or a twist: linear between its dates and flat outside them."""

    name: str
    curve: Shift = 0.0
    discount_curve: Shift | None = None  # as `curve` unless given
    foreign_curve: Shift = 0.0
    black_vol: float = 0.0
    normal_vol: float = 0.0
    vol_scale: float = 1.0
    fx_spot: float = 0.0  # relative
    fx_vol: float = 0.0


@dataclass(frozen=True, eq=False)
class World:
    market: Market
    spec: Spec
    model: Model
    solved: Solver | None = None  # None where the model was read from a file
    like: Table | None = None  # the table whose draws this one is to share

    @cached_property
    def table(self) -> Table:
        table = self.model.table(self.market.grid)
        return table if self.like is None else table.aligned_with(self.like)

    @property
    def domestic(self) -> "World":
        return self

    def source(self, settings: Settings) -> Simulator:
        return Simulator(self.table, self.market.curves, settings)

    @cached_property
    def solver(self) -> Solver:
        return self.solved or fit.calibrate(self.market, self.spec).solver

    @cached_property
    def _refit(self) -> Callable[[Market], Model]:
        return fit.linearised(self.spec, self.solver)

    def _near(self, market: Market, model: Model | None = None) -> "World":
        quoted = method_of(self.market, self.spec) != "none"
        model = model or (self._refit(market) if quoted else self.model)
        return World(market, self.spec, model, None, self.table)

    def nudged(self) -> Iterator[tuple[Bucket, "World | None"]]:
        """Each input moved a little with the calibration following; None for one that nothing depends on."""
        market = self.market
        for name, inputs in market.inputs.items():
            for label, unit in zip(inputs.labels, np.eye(len(inputs.labels)), strict=True):
                moved = market.with_rates_moved({name: NUDGE * 1e-4 * unit})
                yield Bucket("delta", f"{name} {label}".strip(), "bp", NUDGE), self._near(moved)
        for name, quotes in market.quotes.blocks().items():
            used = self._used(name)
            for q, label in enumerate(quotes.labels):
                change = NUDGE * quotes.bump * (np.arange(len(used)) == q)
                bucket = Bucket("vega", label, "bp" if quotes.shift is None else "vol point", NUDGE)
                yield bucket, self._near(market.with_vols_moved(name, change)) if used[q] else None
        if not fits_volatility(market, self.spec):
            for label, form in _own_parameters(self.model.volatility, NUDGE * 1e-2):
                yield (
                    Bucket("vega", f"model {label}", "vol point", NUDGE),
                    self._near(market, replace(self.model, volatility=form)),
                )

    def _used(self, name: str) -> Bools:
        swaptions = self.market.quotes.swaptions
        if name != "swaptions" or swaptions is None or self.spec.deal is not None:
            return np.ones(len(self.market.quotes.blocks()[name].vols), dtype=bool)
        skews = skew_quotes(self.market, self.spec)
        inside = targets.within_grid(self.market, targets.swaption_ends(self.market, swaptions))
        return np.asarray(inside & (swaptions.at_the_money if skews is None else swaptions.at_the_money | skews))

    def under(self, scenario: Scenario) -> "World":
        """Calibrated afresh, to share this world's draws."""
        market = self.market

        def change(shift: Shift, times: Floats) -> Real:
            if isinstance(shift, float | int):
                return shift
            pillars = [market.clock.pillar_time(when) for when in shift]
            if np.any(np.diff(pillars) <= 0):
                raise Invalid(
                    f"the dates of scenario {scenario.name}'s twist are out of order; list the earliest first"
                )
            return np.interp(times, pillars, list(shift.values()))

        shifts = {
            "curve": scenario.curve,
            "discount_curve": scenario.curve if scenario.discount_curve is None else scenario.discount_curve,
        }
        market = market.with_rates_moved(
            {name: change(shifts[name], inputs.times) for name, inputs in market.inputs.items()}
        )
        for name, quotes in market.quotes.blocks().items():
            added = scenario.normal_vol if quotes.shift is None else scenario.black_vol
            market = market.with_vols_moved(name, added + (scenario.vol_scale - 1) * quotes.vols)
            if np.any(market.quotes.blocks()[name].vols < 0):
                raise Invalid(f"scenario {scenario.name} makes a quoted vol negative; use a smaller shift")
        model = self.model
        if method_of(market, self.spec) != "none":
            model = fit.calibrate(market, self.spec, self.solver.warm()).model
        if not fits_volatility(market, self.spec):
            model = replace(model, volatility=_shifted(model.volatility, scenario))
            check_random_levels(market, model)
        return World(market, self.spec, model, None, self.table)

    def ignores(self, scenario: Scenario) -> list[str]:
        """The scenario's keys that nothing in this market answers to."""
        types = {quotes.shift is None for quotes in self.market.quotes.blocks().values()}
        answers = {
            "normal_vol": True in types,
            "black_vol": False in types or not fits_volatility(self.market, self.spec),
            "discount_curve": "discount_curve" in self.market.inputs,
            **dict.fromkeys(("foreign_curve", "fx_spot", "fx_vol"), False),
        }
        return [key for key, answered in answers.items() if getattr(scenario, key) and not answered]


def _tuples(array: Floats) -> Any:
    return tuple(map(_tuples, array)) if array.ndim > 1 else tuple(array.tolist())


def _own_parameters(form: Volatility, size: float) -> Iterator[tuple[str, Volatility]]:
    if isinstance(form, Abcd):
        yield from ((name, replace(form, **{name: getattr(form, name) + size})) for name in "abcd")
    elif isinstance(form, Piecewise):  # a rate's vol in all its periods
        for rate in range(len(form.values)):
            rows = (np.array(row) + size * (np.arange(len(row)) == rate - step) for step, row in enumerate(form.values))
            yield f"rate {rate + 1}", replace(form, values=tuple(map(_tuples, rows)))
    else:
        ((name, given),) = vars(form).items()
        for place in np.ndindex(np.shape(given)):
            values = np.array(given)
            values[place] += size
            yield name + "".join(f"[{k}]" for k in place) * (values.size > 1), type(form)(_tuples(values))


def _shifted(form: Volatility, scenario: Scenario) -> Volatility:
    """The model's own vols, where no quotes set them."""

    def moved(vols: Any) -> Floats:
        result = np.array(vols) * scenario.vol_scale + scenario.black_vol
        if np.any(result < 0):
            raise Invalid(f"scenario {scenario.name} makes a vol negative; use a smaller shift")
        return np.asarray(result)

    if isinstance(form, Abcd):
        return Abcd(form.a * scenario.vol_scale, form.b * scenario.vol_scale, form.c, float(moved(form.d)))
    if isinstance(form, Piecewise):
        return replace(form, values=tuple(_tuples(moved(row)) for row in form.values))
    if isinstance(form, Loadings):
        lengths = np.maximum(np.linalg.norm(form.by_periods_to_reset, axis=0), 1e-300)
        return Loadings(_tuples(np.array(form.by_periods_to_reset) * moved(lengths) / lengths))
    return (
        Constant(_tuples(moved(form.value))) if isinstance(form, Constant) else Homogeneous(_tuples(moved(form.values)))
    )


@dataclass(frozen=True, eq=False)
class FxWorld:
    domestic: World
    foreign: World
    fx: FxMarket
    spec: FxSpec
    model: FxModel
    solved: Solver = field(default_factory=Solver)

    @property
    def market(self) -> Market:
        return self.domestic.market

    @cached_property
    def formula(self) -> FxFormula:
        sides = (self.domestic, self.foreign)
        fronts = [front_directions(side.model, side.table) for side in sides]
        joint = JointTable(self.domestic.table, self.foreign.table, fronts[0], fronts[1], self.model)
        return FxFormula(self.fx.spot, self.domestic.market.curves, self.foreign.market.curves, joint)

    def source(self, settings: Settings) -> FxSimulator:
        if settings.measure != "spot":
            raise Invalid("two currencies are simulated in the domestic spot measure only; use `measure: spot`")
        return FxSimulator(
            self.domestic.source(settings), self.foreign.source(settings), self.formula.joint, self.fx.spot
        )

    def refitted(self, solver: Solver, warnings: list[str] | None = None, **changes: Any) -> "FxWorld":
        world = replace(self, solved=solver, **changes)
        return replace(
            world, model=fit_fx(world.fx, world.spec, world.formula, solver, [] if warnings is None else warnings)
        )

    def nudged(self) -> Iterator[tuple[Bucket, "FxWorld | None"]]:
        newton = self.refitted(Solver()).solved.linearised()
        for side in ("domestic", "foreign"):
            for bucket, world in getattr(self, side).nudged():
                yield replace(bucket, label=f"{side} {bucket.label}"), world and self.refitted(newton, **{side: world})
        yield (
            Bucket("delta", "fx spot", "1%", NUDGE),
            self.refitted(newton, fx=replace(self.fx, spot=self.fx.spot * (1 + NUDGE / 100))),
        )
        quotes, vols = self.fx.quotes, self.spec.vols
        labels = (
            [f"fx volatility[{k}]" if len(vols) > 1 else "fx volatility" for k in range(len(vols))]
            if vols
            else quotes.labels
            if quotes
            else ()
        )
        for label, unit in zip(labels, np.eye(len(labels)), strict=True):
            yield (
                Bucket("vega", label, "vol point", NUDGE),
                self.refitted(newton, **self._with_vols(NUDGE / 100 * unit)),
            )

    def _with_vols(self, change: Real, scale: float = 1.0) -> dict[str, Any]:
        if self.spec.vols is not None or self.fx.quotes is None:
            return {"spec": replace(self.spec, vols=_tuples(scale * np.array(self.spec.vols) + change))}
        return {"fx": replace(self.fx, quotes=self.fx.quotes.moved(change + (scale - 1) * self.fx.quotes.vols))}

    def under(self, scenario: Scenario) -> "FxWorld":
        moved = replace(self, **self._with_vols(scenario.fx_vol, scenario.vol_scale))
        foreign = self.foreign.under(replace(scenario, curve=scenario.foreign_curve, discount_curve=None))
        fx = replace(moved.fx, spot=self.fx.spot * (1 + scenario.fx_spot))
        return moved.refitted(Solver(), domestic=self.domestic.under(scenario), foreign=foreign, fx=fx)

    def ignores(self, scenario: Scenario) -> list[str]:
        both = set(self.domestic.ignores(scenario)) & set(self.foreign.ignores(scenario))
        return sorted(both - {"foreign_curve", "fx_spot", "fx_vol"})


AnyWorld = World | FxWorld
