"""`lmm exposure`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmmcli.counterparty.dates import ExposureDates
from lmmcli.errors import CalibrationError, InputError
from lmmcli.files.credit_files import CreditSource
from lmmcli.pipeline.arguments import PATH_SETTINGS, checked_settings
from lmmcli.pipeline.batch import Analytics
from lmmcli.pipeline.commands.price import fail_on_market_warnings, fail_on_warnings, raise_if_none_priced, read_book
from lmmcli.pipeline.deal_result import DealResult
from lmmcli.pipeline.exposure_batch import ExposureBatch, exposure_batches, price_first
from lmmcli.pipeline.exposure_checks import fail_sets_on_warnings
from lmmcli.pipeline.inputs_kept import refuse_to_replace_inputs
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.netting_sets import SetResult, doubtful_names, netting_sets_of
from lmmcli.pipeline.planning import BatchPlanner
from lmmcli.pipeline.resolving import MarketFiles
from lmmcli.pipeline.rows import audit
from lmmcli.pipeline.rows.exposure import set_row
from lmmcli.pipeline.running import running
from lmmcli.results.exposure import ExposureResult

SETTINGS = (*PATH_SETTINGS, "training_paths", "exercise_rule")


@dataclass(frozen=True, kw_only=True)
class ExposureRequest:
    """The arguments of `lmmcli.exposure`."""

    deals: Sequence[Path]
    credit: Path | None = None
    market: Path | None = None
    strict: bool = False
    strict_market: bool = False
    allow: frozenset[str] = frozenset()  # the codes of warnings that fail nothing under the two above
    table_options: dict[str, Any] = field(default_factory=dict)
    tags: Sequence[str] = ()
    threads: int | None = None
    scheduler: str | None = None
    simulation: dict[str, Any] = field(default_factory=dict)
    outputs: Sequence[Path] = ()  # files that the caller will write, which must be no inputs


def run_exposure(request: ExposureRequest) -> ExposureResult:
    flags = checked_settings(request.simulation, SETTINGS)
    credit = CreditSource.read(request.credit) if request.credit else CreditSource()
    book = read_book(request.deals, request.table_options, request.tags, market=request.market)
    markets = MarketFiles(request.market)
    deals = [DealResult(entry) for entry in book.entries]
    with running(request.threads, request.scheduler) as runner:
        planner = BatchPlanner(markets=markets, flags=flags, analytics=Analytics(), archive=None, runner=runner)
        for deal in deals:
            try:
                planner.admit(deal)
            except (InputError, CalibrationError) as error:
                deal.error = error
        files = book.files | credit.files
        for source in markets.sources:
            files |= source.files
        overrides = [request.market] if request.market else []
        refuse_to_replace_inputs(request.outputs, read=files, markets=overrides, entries=book.entries)
        if request.strict:
            fail_on_warnings(deals)

        netting_sets = netting_sets_of(deals, credit)
        of_agreements = {warning for netting_set in netting_sets for warning in netting_set.warnings}
        warnings = [*map(str, book.warnings), *credit.warnings, *doubtful_names(netting_sets, credit)]
        warnings += [warning for source in markets.sources for warning in source.warnings]
        if any(batch.method.target_error for batch in planner.batches):
            warnings.append("`target_error` is for prices, and exposure keeps to `paths`; give --paths for more")
        batches = exposure_batches(netting_sets, planner.batches, credit)
        dates_by_batch = _prepared(batches, netting_sets, warnings)
        for warning in warnings:
            monitor().say("warning", warning)
        for pricing_batch in planner.batches:
            price_first(pricing_batch)
        for batch, dates in zip(batches, dates_by_batch, strict=True):
            batch.measure(dates, runner)
    raise_if_none_priced(deals)
    if request.strict:
        fail_on_warnings(deals)
        fail_sets_on_warnings(netting_sets, allowed=of_agreements)
    if request.strict_market:
        fail_on_market_warnings(deals, planner)

    notes = []
    for source, models in planner.models.items():
        notes += [f"{source.path}: {note}" for note in models.notes]
        warnings += [f"{source.path}: {warning}" for warning in models.warnings]
    return {
        **audit.made_by(),
        "command": "exposure",
        "netting_sets": [set_row(netting_set) for netting_set in netting_sets],
        "quantile": credit.terms.quantile,
        "runs": planner.runs,
        "inputs": audit.input_records(files),
        "notes": notes,
        "warnings": list(dict.fromkeys(warnings)),
    }


def _prepared(
    batches: Sequence[ExposureBatch], netting_sets: Sequence[SetResult], warnings: list[str]
) -> list[ExposureDates]:
    """Each batch's dates. A curve that no set needs adds to the warnings; those that fail every set are raised."""
    prepared = [batch.prepare() for batch in batches]
    faults = {name: error for _, its_faults in prepared for name, error in its_faults.items()}
    needed = {netting_set.agreement.counterparty for netting_set in netting_sets}
    if faults and needed <= faults.keys():
        raise InputError(problem for error in faults.values() for problem in error.problems)
    warnings += [f"{error} (no deal here needs it)" for name, error in faults.items() if name not in needed]
    return [dates for dates, _ in prepared]
