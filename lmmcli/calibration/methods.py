"""The calibration methods: which parameters each one finds, from which quotes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.calibration import parameters, scales, targets
from lmmcli.calibration.global_fit import fit_piecewise
from lmmcli.calibration.matrix import match_by_matrix
from lmmcli.calibration.smile import fit_smile
from lmmcli.calibration.solver import Solver
from lmmcli.calibration.spec import Form, Method, Spec
from lmmcli.calibration.targets import Options, Targets
from lmmcli.errors import Invalid
from lmmcli.market.caplets import check_carries
from lmmcli.market.market import Market
from lmmcli.market.schedule import GRACE
from lmmcli.model.correlation import Correlation
from lmmcli.model.model import Model
from lmmcli.model.volatility import Abcd, Constant, Homogeneous, Piecewise, Volatility


def method_of(market: Market, spec: Spec) -> Method:
    quotes = market.quotes
    if spec.method or not quotes.blocks():
        return spec.method or "none"
    if spec.volatility.kind is Piecewise:
        return "global"
    return "caplets" if (quotes.caps or quotes.caplets) and spec.instruments is None else "coterminal"


def fits_volatility(market: Market, spec: Spec) -> bool:
    """What is given is fixed. Only abcd has scales to fit beside its own parameters."""
    method = method_of(market, spec)
    if method == "coterminal_matrix":
        return spec.mixing is None
    return method != "none" and (
        bool(spec.volatility.missing) or (spec.volatility.kind is Abcd and spec.scales is None)
    )


@dataclass
class Fitting:
    """One run of a calibration."""

    market: Market
    spec: Spec
    solver: Solver
    warnings: list[str] = field(default_factory=list)
    exact: list[str] = field(default_factory=list)  # labels of the quotes that must be matched
    fitted: list[str] = field(default_factory=list)  # and of those in a least-squares fit

    @cached_property
    def blank(self) -> Model:
        """The model but for its volatility and correlation."""
        spec, market, grid = self.spec, self.market, self.market.grid
        law, shift = fit_smile(market, spec, self.solver, self.warnings)
        model = Model(
            Constant((1.0,)), None, spec.factors, spec.reduction, shift, spec.scales, spec.mixing, spec.stub, law
        )
        if market.quotes.blocks():
            check_levels(market, model, np.arange(grid.first_random, grid.size))
        return model

    @cached_property
    def shifts(self) -> Floats:
        return self.blank.shifts(self.market.grid)

    @cached_property
    def caplet_options(self) -> Options | None:
        return targets.caplets(self.market, self.shifts)

    @cached_property
    def swaption_options(self) -> Options | None:
        return targets.swaptions(self.market, self.shifts, self.spec.approximation)

    @cached_property
    def deal_options(self) -> Options | None:
        deal = self.spec.deal
        return None if deal is None else targets.coterminals(self.market, deal, self.shifts, self.spec.approximation)

    def _targets(self, *options: Options | None) -> Targets | None:
        parts = [found.targets(self.blank.law, self.spec.corrections) for found in options if found is not None]
        return targets.join(parts) if parts else None

    def _need(self, what: str, *options: Options | None) -> Targets:
        found = self._targets(*options)
        if found is None or not found.weights.any():
            method = method_of(self.market, self.spec)
            raise Invalid(
                f"`{method}` needs {what} that end within the grid; add them, or choose another method",
                "calibration",
                "method",
            )
        return found

    def _with(self, volatility: Volatility, correlation: Correlation | None) -> Model:
        return replace(self.blank, volatility=volatility, correlation=correlation)

    def _correlation(self, can_fit: bool) -> parameters.Free:
        form, history, grid = self.spec.correlation, self.spec.history, self.market.grid
        if form is None:
            return parameters.fixed(None)
        if history is not None:
            resets, above = grid.times[grid.first_random : -1], np.triu_indices(len(history), 1)

            def misses(correlation: Correlation) -> Floats:
                return np.asarray(np.nan_to_num(correlation.matrix(resets) - history)[above])

            return parameters.fixed(
                *parameters.fit(self.solver, "history", [parameters.free(form)], misses, 0.1, self.warnings)
            )
        if form.missing and not can_fit:
            raise Invalid(
                f"nothing here can fit {' and '.join(form.missing)}; give a value (such as `correlation: "
                "{type: exponential, beta: 0.1}`), swaption quotes, a `history`, or `factors: 1`",
                "model",
                "correlation",
            )
        return parameters.free(form)

    def _least_squares(self, name: str, form: Form | Volatility, quotes: Targets) -> Model:
        """Fit a parametric volatility and the correlation together, with no scales."""
        shape = parameters.free(form, quotes.level) if isinstance(form, Form) else parameters.fixed(form)
        parts = [shape, self._correlation(self.swaption_options is not None)]
        if any(part.names for part in parts):
            self.fitted += quotes.labels

        def misses(volatility: Volatility, correlation: Correlation | None) -> Floats:
            return quotes.misses(self._with(volatility, correlation))

        return self._with(*parameters.fit(self.solver, name, parts, misses, quotes.level, self.warnings))

    def run(self) -> Model:
        spec, method = self.spec, method_of(self.market, self.spec)
        piecewise = spec.volatility.kind is Piecewise
        if method == "none" and spec.volatility.missing:
            missing = " and ".join(spec.volatility.missing)
            raise Invalid(
                f"nothing here can fit {missing}; give the values, or quotes under `volatilities`",
                "model",
                "volatility",
            )
        if spec.instruments and method in ("caplets", "none"):
            raise Invalid(
                f"`{method}` fits no chosen swaptions; use coterminal, or leave this out", "calibration", "instruments"
            )
        if not fits_volatility(self.market, spec):
            given = spec.volatility.make(
                **({"reference": spec.reference.make()} if piecewise and not spec.reference.missing else {})
            )
            quotes = None if method == "none" else self._targets(self.swaption_options)
            if spec.method and method != "none":
                self.warnings.append(f"the volatility is given in full, so `{method}` leaves it as it is")
            return (
                self._with(given, self._correlation(False).make([]))
                if quotes is None
                else self._least_squares("correlation", given, quotes)
            )
        if piecewise != (method == "global") and spec.volatility.missing:
            raise Invalid(
                "`global` and a piecewise volatility go together; change one of the two", "calibration", "method"
            )
        return {
            "caplets": self._caplets,
            "coterminal": self._coterminal,
            "coterminal_matrix": self._matrix,
            "global": self._global,
        }[method]()

    def _caplets(self) -> Model:
        form, caplets = self.spec.volatility, self._need("cap or caplet quotes", self.caplet_options)
        self.exact += caplets.labels
        if form.kind is Homogeneous:
            model = replace(self._with(scales.bootstrap(caplets), None), scales=None)
        elif form.kind is Constant:
            model = scales.match_caplets(self.blank, caplets)
        else:  # the shape that leaves the scales nearest one; a caplet needs no correlation

            def misses(shape: Volatility) -> Floats:
                return caplets.misses(Model(shape, factors=1, shift=self.blank.shift, scales=self.spec.scales))

            (shape,) = parameters.fit(
                self.solver, "shape", [parameters.free(form, caplets.level)], misses, caplets.level, self.warnings
            )
            model = self._with(shape, None)
            if self.spec.scales is None:
                model = scales.match_caplets(model, caplets)
            else:
                self.exact, self.fitted = [], list(caplets.labels)
        swaptions = self._targets(self.swaption_options)
        free = self._correlation(swaptions is not None)
        if swaptions is None or not free.names:
            return replace(model, correlation=free.make([]))
        self.fitted += swaptions.labels

        def swaption_misses(correlation: Correlation) -> Floats:
            return swaptions.misses(replace(model, correlation=correlation))

        (correlation,) = parameters.fit(
            self.solver, "correlation", [free], swaption_misses, swaptions.level, self.warnings
        )
        return replace(model, correlation=correlation)

    def _chosen(self, default: str) -> Targets:
        """The swaptions that `calibration.instruments` names."""
        if self.deal_options is not None:
            return self._need("exercise dates after today", self.deal_options)
        quotes = self._need("swaption quotes", self.swaption_options)
        end, wanted = self.spec.end or float(self.market.grid.times[-1]), quotes.weights > 0
        if (self.spec.instruments or default) == "coterminals":
            wanted &= np.abs(quotes.ends - end) <= GRACE
        if not wanted.any():
            ends, counts = np.unique(quotes.ends.round(1), return_counts=True)
            raise Invalid(
                f"no quoted swap ends in {end:.2f} years; give calibration.end (the most end in "
                f"{ends[counts.argmax()]:g}), or use `method: global`",
                "calibration",
            )
        return quotes.pick(np.flatnonzero(wanted))

    def _every_quote(self) -> Targets:
        return self._need("cap or swaption quotes", self.caplet_options, self.swaption_options)

    def _coterminal(self) -> Model:
        form, chosen, every = self.spec.volatility, self._chosen("coterminals"), self._every_quote()
        if self.spec.instruments == "all" or self.spec.scales is not None:
            raise Invalid(
                "`coterminal` fits a scale to each co-terminal; leave out `scales` and `instruments: all`",
                "calibration",
                "method",
            )
        exact = chosen.pick(scales.one_per_rate(chosen, np.arange(len(chosen.labels))))
        self.exact += exact.labels
        if form.kind is Homogeneous:
            shape = parameters.fixed(
                scales.bootstrap(self._need("caplet quotes for this volatility", self.caplet_options))
            )
        else:
            shape = (
                parameters.fixed(Constant((exact.level,)))
                if form.kind is Constant
                else parameters.free(form, exact.level)
            )
        parts = [shape, self._correlation(len(every.labels) > len(exact.labels) or self.deal_options is not None)]
        if any(part.names for part in parts):
            self.fitted += every.labels
        levelled = {"a", "b", "d"} <= set(shape.names)  # the scales could absorb their level, so ask for a mean of one

        def misses(volatility: Volatility, correlation: Correlation | None) -> Floats:
            model = scales.match_coterminals(self._with(volatility, correlation), exact, rounds=2)
            level = exact.level * float(np.mean(np.log(model.scales))) if levelled and model.scales else 0.0
            return np.concatenate([every.misses(model), 10 * exact.misses(model), [level]])

        found = parameters.fit(self.solver, "coterminal", parts, misses, exact.level, self.warnings)
        return scales.match_coterminals(self._with(*found), exact)

    def _matrix(self) -> Model:
        form, chosen, grid = self.spec.volatility, self._chosen("coterminals"), self.market.grid
        if form.kind is Homogeneous and form.missing:
            form = Form(
                Homogeneous,
                {
                    "values": scales.bootstrap(
                        self._need("caplet quotes for this volatility", self.caplet_options)
                    ).values
                },
            )
        model = self._least_squares("shape", form, self._every_quote())
        loads = chosen.exposures.loads[:, grid.first_random :]
        on_grid = grid.overnight or np.abs(chosen.starts[:, None] - grid.times).min(axis=1).max() < 1e-9
        solvable = on_grid and np.linalg.matrix_rank(loads, rtol=1e-10) == len(loads)
        (self.exact if solvable else self.fitted).extend(chosen.labels)
        return match_by_matrix(model, chosen)

    def _global(self) -> Model:
        if self.spec.volatility.kind is not Piecewise or self.spec.scales or self.spec.mixing:
            raise Invalid(
                "`global` fits a piecewise volatility, with no scales or mixing; give `type: piecewise`",
                "calibration",
                "method",
            )
        every = self._every_quote()
        model = self._least_squares("shape", self.spec.reference, every)
        chosen = every if self.spec.instruments in (None, "all") else self._chosen("all")
        self.fitted = list(chosen.labels)
        assert isinstance(model.volatility, Abcd)
        return fit_piecewise(model, model.volatility, chosen, self.spec.penalties, self.solver)


def check_random_levels(market: Market, model: Model) -> None:
    """A rate with no volatility may be anything."""
    first = market.grid.first_random
    check_levels(market, model, first + np.flatnonzero(model.table(market.grid).vols[:, first:].any(axis=0)))


def check_levels(market: Market, model: Model, rates: Ints) -> None:
    """Refuse forwards that these rates' shifts cannot carry."""
    shifts = model.shifts(market.grid)[rates]
    forwards = market.curves.index.forwards(market.grid)[rates].round(14)
    if len(rates):
        worst = int((forwards + shifts).argmin())
        name = f"the forward from {market.dates.rate_label(int(rates[worst]))}"
        check_carries(float(shifts[worst]), forwards[worst : worst + 1], lambda _: name, "model", "shift")
