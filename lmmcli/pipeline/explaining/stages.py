"""The model after each step: the first day's smile and correlation, with the vols fitted to the market in between."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import method_of
from lmmcli.calibration.spec import CalibrationSpec, PartlyGivenForm
from lmmcli.errors import Message
from lmmcli.market.market import Market
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Constant
from lmmcli.pipeline.deals import attempted
from lmmcli.pipeline.explaining.markets import Route, plain_values
from lmmcli.products.closed_form_terms import SwaptionTerms
from lmmcli.results.explain import StepName
from lmmcli.risk.moves.correlation import with_correlation_of
from lmmcli.risk.revaluation import sharing_draws
from lmmcli.runtime.runner import Runner
from lmmcli.trades.terms import Markets


@dataclass(frozen=True, eq=False)
class Stage:
    """What deals are valued in, once one more step has been taken."""

    name: StepName
    markets: Markets
    model: PricingModel | Message  # a message says why no model fits these markets
    is_new: bool  # whether any price can differ from that at the stage before
    is_last: bool  # whether the model is the second day's own


def stages(
    route: Route, first: PricingModel, second: PricingModel, coterminals: SwaptionTerms | None, runner: Runner
) -> list[Stage]:
    """A stage for each step but `trades`. The last step that changes anything ends on the second day's own model.

    So a step in which nothing changes is exactly zero, and needs no fit. `coterminals` are the deal's on the second
    date, where the model is fitted to those.
    """
    changed = _changed_steps(route, first, second)
    held = [_held_spec(model, coterminals) for model in by_side(first).values()]
    fits = _fits(route, changed[:-1], first, held, runner)
    found = []
    model: PricingModel | Message = first
    for name in ("time", "curves", "fx", "vols", "model"):
        if name in changed[:-1]:
            model = attempted(partial(_model_after, name, route, first, second, held, fits))
        elif name in changed:
            model = second
        found.append(Stage(name, route.markets_after(name), model, is_new=name in changed, is_last=model is second))
        if name == "time":
            found.append(replace(found[0], name="fixings", is_new=True))
    return found


def _changed_steps(route: Route, first: PricingModel, second: PricingModel) -> list[StepName]:
    currencies = route.currencies[: len(by_side(first))]
    changes: dict[StepName, bool] = {
        "time": route.takes_time,
        "curves": any(currency.curves is not currency.time for currency in currencies),
        "fx": isinstance(first, CrossCurrencyModel) and route.old_fx is not route.new_fx,
        "vols": any(currency.vols is not currency.curves for currency in currencies)
        or _fx_vols(first) != _fx_vols(second),
        "model": any(currency.has_new_model for currency in currencies) or _held_parts(first) != _held_parts(second),
    }
    return [name for name, has_changed in changes.items() if has_changed] or ["model"]


def _fx_vols(model: PricingModel) -> object:
    if isinstance(model, CalibratedModel):
        return None
    quotes = model.fx.quotes
    return model.spec.vols, quotes and (quotes.names, plain_values(quotes.vols))


def _held_parts(model: PricingModel) -> list[object]:
    """All of a model that the `model` step changes, and so all but its fitted vols."""
    parts: list[object] = []
    for currency in by_side(model).values():
        parts.append(replace(currency.parameters, volatility=Constant((0.0,)), scales=None, mixing=None))
        parts += [currency.spec.volatility.kind, currency.spec.volatility.given, currency.spec.method]
    if isinstance(model, CrossCurrencyModel):
        parts += [model.parameters.shift, model.parameters.correlations]
    return parts


def _held_spec(model: CalibratedModel, coterminals: SwaptionTerms | None) -> CalibrationSpec:
    """The model's spec with its smile and its correlation as given, whether or not they were fitted."""
    parameters = model.parameters
    dynamics = parameters.dynamics
    spec = replace(model.spec.with_smile_of(parameters), local_volatility=PartlyGivenForm.of(dynamics.local_volatility))
    if dynamics.skew is None:
        spec = replace(spec, shift=dynamics.shift)
    if spec.deal is not None:
        spec = replace(spec, deal=coterminals, instruments="deal" if coterminals else None)
    return spec if parameters.correlation is None else with_correlation_of(parameters, spec)


def _fits(
    route: Route, steps: Sequence[StepName], first: PricingModel, held: Sequence[CalibrationSpec], runner: Runner
) -> dict[Market, LmmParameters | Message]:
    """The parameters on each market in between. Each is fitted once, however many steps it lasts through."""
    tasks = {
        market: (spec, model.parameters)
        for step in steps
        for market, spec, model in zip(route.currencies_after(step), held, by_side(first).values(), strict=False)
    }
    fitted = runner.map("Fits between the days", _fitted, [(market, *task) for market, task in tasks.items()])
    return {market: parameters for (market, _, _), parameters in fitted}


def _fitted(task: tuple[Market, CalibrationSpec, LmmParameters]) -> LmmParameters | Message:
    market, spec, given = task
    return given if method_of(market, spec) == "none" else attempted(lambda: fit.calibrate(market, spec).model)


def _model_after(
    step: StepName,
    route: Route,
    first: PricingModel,
    second: PricingModel,
    held: Sequence[CalibrationSpec],
    fits: dict[Market, LmmParameters | Message],
) -> PricingModel | Message:
    """It shares the second day's draws, so that all the noise of another day's paths is in `time`."""
    models = []
    for market, spec in zip(route.currencies_after(step), held, strict=False):
        if isinstance(parameters := fits[market], Message):
            return parameters
        models.append(CalibratedModel(market, spec, parameters))
    if isinstance(first, CalibratedModel):
        return sharing_draws(models[0], second)
    fx = route.fx_after(step)
    assert isinstance(second, CrossCurrencyModel) and fx is not None
    vols = second if step == "vols" else first
    return first.refitted(
        Solver(),
        domestic=sharing_draws(models[0], second.domestic),
        foreign=sharing_draws(models[1], second.foreign),
        fx=replace(fx, quotes=vols.fx.quotes),
        spec=replace(first.spec, until=vols.spec.until, vols=vols.spec.vols, shift=first.parameters.shift),
    )
