"""What every calibration method works from: the quotes as targets, and the parts of the model that are settled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration import defaults
from lmmcli.calibration.fitting import free_parameters, scales
from lmmcli.calibration.fitting.free_parameters import FreeParameters
from lmmcli.calibration.fitting.shift_fit import fit_shift_and_local_volatility
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.quotes import screening, shift_limits, spreads, targets
from lmmcli.calibration.quotes.crowding import crowded, without
from lmmcli.calibration.quotes.earlier_fit import EarlierFit
from lmmcli.calibration.quotes.spreads import PairQuotes
from lmmcli.calibration.quotes.targets import CalibrationTargets, QuotedOptions
from lmmcli.calibration.spec import CalibrationMethod, CalibrationSpec
from lmmcli.errors import Invalid, Message
from lmmcli.formulas.vol_convention import VolConvention
from lmmcli.market.dates.schedule import GRACE, Grid
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import QuoteName
from lmmcli.model.correlation import Correlation
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Constant, Homogeneous, Piecewise, Volatility


def method_of(market: Market, spec: CalibrationSpec) -> CalibrationMethod:
    """The method that the file names, or else the one that follows from its quotes."""
    quotes = market.quotes
    if spec.method:
        return spec.method
    if not defaults.rate_option_quotes(market):
        return "correlation" if spreads.are_given(market) else "none"
    if spec.volatility.kind is Piecewise:
        return "global"
    return "caplets" if (quotes.caps or quotes.caplets) and spec.instruments is None else "coterminal"


@lru_cache(maxsize=32)
def _in_steps(volatility: Volatility, grid: Grid) -> Piecewise:
    """The same vols, constant within each step, so that all trials share their loadings' directions."""
    return Piecewise.of(volatility.vols(grid), grid, None)


@dataclass
class CalibrationTask:
    """One run of a calibration. A method records here what it did with each quote."""

    market: Market
    spec: CalibrationSpec
    solver: Solver
    earlier_fit: EarlierFit | None = None  # None in the first round
    warnings: list[Message] = field(default_factory=list)
    exact: list[QuoteName] = field(default_factory=list)  # the quotes that must be matched
    fitted: list[QuoteName] = field(default_factory=list)  # and those in a least-squares fit
    quoted_correlation: Correlation | None = None  # once it has been fitted to quotes on pairs of swap rates

    @cached_property
    def blank(self) -> LmmParameters:
        """The model but for its volatility and correlation."""
        market = self.market
        local_volatility, shift, warnings = fit_shift_and_local_volatility(market, self.spec, self.solver)
        self.warnings += warnings
        model = self.spec.parameters(Constant((1.0,)), correlation=None, local_volatility=local_volatility, shift=shift)
        if not model.dynamics.has_normal_vols and (market.quotes.blocks() or spreads.are_given(market)):
            shift_limits.check_rates(market, self.spec, model.shifts(market.grid))
        return model

    def model(self, volatility: Volatility, correlation: Correlation | None) -> LmmParameters:
        return replace(self.blank, volatility=volatility, correlation=correlation)

    @cached_property
    def convention(self) -> VolConvention:
        """The convention of the model's vols."""
        return self.blank.convention(self.market.grid)

    @cached_property
    def caplet_options(self) -> QuotedOptions | None:
        return targets.caplets(self.market, self.convention)

    @cached_property
    def swaption_options(self) -> QuotedOptions | None:
        return targets.swaptions(self.market, self.convention, self.spec.approximation)

    @cached_property
    def deal_options(self) -> QuotedOptions | None:
        deal = self.spec.deal
        if deal is None:
            return None
        return targets.coterminals(screening.believed(self.market), deal, self.convention, self.spec.approximation)

    @cached_property
    def pair_quotes(self) -> list[PairQuotes]:
        return spreads.pair_quotes(self.market, self.convention, self.spec.approximation)

    def targets(self, *options: QuotedOptions | None) -> CalibrationTargets | None:
        """The targets of these options together, or None if none of them has any weight."""
        quoted = [kind for kind in options if kind is not None]
        for kind in quoted:
            shift_limits.check_options(self.market, self.spec, kind)
        parts = []
        for kind in quoted:
            corrections = self.spec.corrections_at(kind.labels, kind.vols) if self.spec.corrections else {}
            parts.append(self.restated(kind, kind.targets(self.blank.dynamics.local_volatility, corrections)))
        return targets.join(parts) if any(part.weights.any() for part in parts) else None

    def restated(self, options: QuotedOptions, plain: CalibrationTargets) -> CalibrationTargets:
        """These options' targets, allowing for the swaps' convexity and the model's smile."""
        if self.earlier_fit is None:
            return plain
        return replace(plain, deviations=self.earlier_fit.deviations(options, plain.deviations))

    def need(self, what: str, *options: QuotedOptions | None) -> CalibrationTargets:
        """The targets of options that the method cannot do without."""
        wanted = self.targets(*options)
        if wanted is None:
            method = method_of(self.market, self.spec)
            message = f"`{method}` needs {what} that end within the grid; add them, or choose another method"
            raise Invalid(message, "calibration", "method", code="missing-key")
        return wanted

    def every_quote(self) -> CalibrationTargets:
        """Every cap and swaption quote but the crowded swaptions."""
        every = self.need("cap or swaption quotes", self.caplet_options, self.swaption_options)
        return without(every, crowded(self.swaption_options))

    def chosen_swaptions(self, default: Literal["coterminals", "all"]) -> CalibrationTargets:
        """The swaptions that `calibration.instruments` names."""
        if self.deal_options is not None:
            return self.need("exercise dates after today", self.deal_options)
        quotes = self.need("swaption quotes", self.swaption_options)
        end = self.spec.end or float(self.market.grid.times[-1])
        wanted = quotes.weights > 0
        if (self.spec.instruments or default) == "coterminals":
            wanted &= np.abs(quotes.ends - end) <= GRACE
        if not wanted.any():
            ends, counts = np.unique(quotes.ends[quotes.weights > 0].round(1), return_counts=True)
            raise Invalid(
                f"no quoted swap ends in {end:.2f} years; give calibration.end (the most end in "
                f"{ends[counts.argmax()]:g}), or use `method: global`",
                "calibration",
            )
        return quotes.pick(np.flatnonzero(wanted))

    def shape(self, level: float) -> FreeParameters:
        """The volatility before any scales. A time-homogeneous one that is left out comes from the caplets.

        For a piecewise one that is left out, this is its abcd reference.
        """
        form = self.spec.volatility
        if not form.missing:
            return free_parameters.fixed(self.spec.given_volatility())
        if form.kind is Homogeneous:
            caplets = self.need("caplet quotes for this volatility", self.caplet_options)
            return free_parameters.fixed(scales.bootstrap(caplets))
        form = self.spec.reference if form.kind is Piecewise else form
        return free_parameters.free(form, level, float(self.market.grid.times[-2]))

    def correlation(self, can_fit: bool) -> FreeParameters:
        """The correlation, with whatever its history has not settled still free."""
        form = self.spec.correlation
        history = self.spec.history
        grid = self.market.grid
        if form is None or self.quoted_correlation is not None:
            return free_parameters.fixed(self.quoted_correlation)
        if form.missing and self.spec.factors == 1:
            message = f"with one factor every correlation is 1, so {' and '.join(form.missing)} is not fitted"
            self.warnings.append(Message("nothing-to-fit", message))
            return free_parameters.fixed(None)
        if history is not None:
            resets = grid.times[grid.first_random : -1]
            free = free_parameters.free(form)
            (fitted,) = self.fit("history", [free], lambda trial: history.misses(trial, resets), level=0.1)
            return free_parameters.fixed(fitted)
        is_open = defaults.leaves_correlation_open(self.spec)
        if not self.spec.names_correlation and self.spec.volatility.missing and (is_open or not can_fit):
            return free_parameters.fixed(defaults.CORRELATION)
        if form.missing and not can_fit:
            raise Invalid(
                f"nothing here can fit {' and '.join(form.missing)}; give a value (such as `correlation: "
                "{type: exponential, beta: 0.1}`), swaption quotes, `swap_rate_correlations`, a `history`, or "
                "`factors: 1`",
                "model",
                "correlation",
                code="missing-key",
            )
        if form.missing and is_open:
            message = (
                f"swaptions do not determine {' and '.join(form.missing)} under a piecewise volatility, and spread "
                "options hang on it; give a value, `swap_rate_correlations` or a `history`, or leave out "
                "`correlation` for the default"
            )
            self.warnings.append(Message("correlation-not-determined", message))
        return free_parameters.free(form)

    def fit(self, name: str, parts: Sequence[FreeParameters], misses: Callable[..., Floats], level: float) -> list[Any]:
        forms, warnings = free_parameters.fit(self.solver, name, parts, misses, level)
        self.warnings += warnings
        return forms

    def least_squares(self, name: str, shape: FreeParameters, quotes: CalibrationTargets) -> LmmParameters:
        """Fit a parametric volatility and the correlation together, with no scales."""
        swaptions = self.swaption_options
        correlation = self.correlation(can_fit=swaptions is not None and bool(swaptions.weights.any()))
        parts = [shape, correlation]
        if any(part.names for part in parts):
            self.fitted += quotes.names

        # A piecewise fit only leans on its reference, so a loosely fixed one is nothing to warn of.
        only_reference = self.spec.volatility.kind is Piecewise and not correlation.names

        def misses(volatility: Volatility, correlation: Correlation | None) -> Floats:
            model = self.model(volatility, correlation)
            if only_reference and model.is_full_rank(self.market.grid):  # with fewer factors they share them anyway
                model = replace(model, volatility=_in_steps(volatility, self.market.grid))
            return quotes.misses(model)

        forms, warnings = free_parameters.fit(self.solver, name, parts, misses, quotes.level)
        self.warnings += [] if only_reference else warnings
        return self.model(*forms)
