"""`lmm calibrate`."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from lmmcli.calibration.calibrated import CalibratedModel, by_side
from lmmcli.calibration.diagnostics.misses import bias_warnings, error_summary
from lmmcli.files import parameter_files
from lmmcli.files.atomic import check_writable, refuse_to_overwrite
from lmmcli.files.markets import parameters_beside
from lmmcli.files.model_blocks import fitted_blocks
from lmmcli.files.readers.text import FileOrData
from lmmcli.files.replacements import Replacements
from lmmcli.market.market import Pillars, pillars_of
from lmmcli.pipeline.arguments import PATH_SETTINGS, checked_settings, refuse_to_replace_inputs, refuse_to_share
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.rows import audit
from lmmcli.pipeline.rows.quotes import fitted_quote_terms
from lmmcli.pipeline.running import running
from lmmcli.pricing.market_fit import fitted_quotes
from lmmcli.results.fit import CalibrateExtras, CalibrateResult, CurveRows, ModelCharts, PillarRow, QuoteRow
from lmmcli.simulation.settings import SimulationSettings


@dataclass(frozen=True, kw_only=True)
class CalibrateRequest:
    """The arguments of `lmmcli.calibrate`, and whether to add the series that are drawn."""

    market: FileOrData
    replaced: Replacements = field(default_factory=dict)
    output: Path | None = None
    verify: bool = False
    threads: int | None = None
    simulation: dict[str, Any] = field(default_factory=dict)
    charts: bool = False
    report: Path | None = None  # a file that the caller will write, which must be no input


def run_calibrate(request: CalibrateRequest) -> CalibrateResult:
    settings = SimulationSettings(**checked_settings(request.simulation, PATH_SETTINGS))
    source = MarketSource.read(request.market, request.replaced)
    target = _parameter_file(source, request.output)
    if request.report and target:
        refuse_to_replace_inputs([request.report], read=[*source.files, str(target)])
        refuse_to_share(request.report, target)
    with running(request.threads) as runner:
        fitted = source.calibrate(runner)
        quotes = fitted_quotes(fitted, settings if request.verify else None, runner)
    rows = [quote.row() for quote in quotes]
    contents = parameter_files.contents(source.inputs, fitted.calibrated, rows, fitted.warnings)
    if target:
        parameter_files.write(target, contents)

    warnings = [*source.warnings, *fitted.warnings, *bias_warnings(quotes)]
    for note in fitted.notes:
        monitor().say("note", note)
    for warning in warnings:
        monitor().say("warning", warning)
    extras = CalibrateExtras()
    if request.verify:
        extras["simulation"] = audit.path_settings(settings)
    if request.charts:
        extras["charts"] = {side: _model_series(currency) for side, currency in by_side(fitted.calibrated).items()}
    return {
        **audit.made_by(),
        "command": "calibrate",
        **audit.market_record(source),
        "inputs": audit.input_records(source.files),
        "parameter_file": str(target) if target else None,
        "method": fitted.method,
        "model": fitted_blocks(fitted.calibrated),
        "curves": [
            CurveRows(side=side, name=pillars.name, pillars=_pillar_rows(pillars))
            for side, currency in source.inputs.currencies.items()
            for pillars in pillars_of(currency.market)
        ],
        "summary": error_summary(quotes),
        "fit": [cast(QuoteRow, quote.row() | {"terms": fitted_quote_terms(quote)}) for quote in quotes],
        "notes": fitted.notes,
        "warnings": list(map(str, warnings)),
        "messages": audit.message_rows(warnings),
        "stored": json.loads(json.dumps({key: value for key, value in contents.items() if key != "model"})),
        **extras,
    }


def _pillar_rows(pillars: Pillars) -> list[PillarRow]:
    figures = (pillars.times, pillars.inputs, pillars.discounts, pillars.zero_rates, pillars.forwards)
    return [
        PillarRow(label=label, time=time, input=given, discount_factor=discount, zero_rate=zero, forward=forward)
        for label, time, given, discount, zero, forward in zip(
            pillars.labels, *(figure.tolist() for figure in figures), strict=True
        )
    ]


def _parameter_file(source: MarketSource, output: Path | None) -> Path | None:
    """Where to write, if anywhere. A parameter file holds all its inputs, so it may be fitted again in place."""
    is_in_place = source.stored and not source.is_result
    if output is None and isinstance(source.path, Path):
        output = source.path if is_in_place else parameters_beside(source.path)
    if output:
        refuse_to_overwrite(output, () if is_in_place else source.files)
        check_writable(output)
    return output


def _model_series(calibrated: CalibratedModel) -> ModelCharts:
    """A fitted model's curves, vols and correlation, as series to draw."""
    factor_loadings = calibrated.factor_loadings
    grid = factor_loadings.grid
    maturities = grid.times[1:]
    curves = {"index": calibrated.market.curves.index}
    if calibrated.market.curves.discount is not curves["index"]:
        curves["discount"] = calibrated.market.curves.discount

    first_vols = np.maximum(factor_loadings.model_vols[0], 1e-300)
    directions = (factor_loadings.model_loadings[0] / first_vols[:, None])[grid.first_random :]  # [random rate, factor]
    return ModelCharts(
        grid=grid.times.tolist(),
        forwards={name: curve.forwards(grid).tolist() for name, curve in curves.items()},
        zero_rates={
            name: (-np.log(curve.discount(maturities)) / maturities).tolist() for name, curve in curves.items()
        },
        first_random=grid.first_random,
        vols=factor_loadings.model_vols.tolist(),
        is_shifted=bool(np.any(factor_loadings.shifts)),
        levels=(np.ones(grid.size) * factor_loadings.convention.level(curves["index"].forwards(grid))).tolist(),
        correlation=(directions @ directions.T).tolist(),
    )
