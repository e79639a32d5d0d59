"""`lmm exposure`."""

from pathlib import Path
from typing import Annotated

import typer

from lmmcli.cli import options as o
from lmmcli.cli.output import check_outputs, emit
from lmmcli.cli.price import SOME_FAILED, warn_of_extension
from lmmcli.cli.voice import speaking
from lmmcli.errors import InputError


def exposure(
    context: typer.Context,
    deals: o.Deals,
    credit: Annotated[
        Path | None,
        o.option("Input", "Dates, credit curves and collateral. Without it: quarterly profiles alone.", metavar="FILE"),
    ] = None,
    market: o.Override = None,
    replaced: o.Set = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    party: o.Party = None,
    tags: o.Tags = None,
    detail: Annotated[
        bool, o.option("Output", "Every set, deal and date; in CSV, each deal's profile too.", "--detail")
    ] = False,
    strict: o.Strict = False,
    strict_market: o.StrictMarket = False,
    allow: o.Allow = None,
    output: o.Results = None,
    form: o.Form = None,
    report: o.Report = None,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
    paths: o.Paths = None,
    seed: o.Seed = None,
    measure: o.Measure = None,
    scheme: o.Scheme = None,
    theta: o.Theta = None,
    substeps: o.Substeps = None,
    generator: o.Generator = None,
    precision: o.Precision = None,
    training_paths: Annotated[
        str | None,
        o.option("Simulation", "Paths for exercise rules; future values take a quarter. Default: 16384.", metavar="N"),
    ] = None,
    exercise_rule: Annotated[str | None, o.option("Simulation", "As for `price`.", metavar="NAME")] = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    device: o.Device = "cpu",
) -> None:
    """Measure each netting set's future exposure, with its CVA and DVA.

    A deal names its `netting_set`, and is otherwise a set of its own. A set with a deal that fails has no total.
    """
    warn_of_extension(output, form)
    check_outputs(output, report, [*deals, market, credit])
    with speaking(quiet, verbose) as voice:
        from lmmcli.files.replacements import replacements
        from lmmcli.pipeline.arguments import allowed_codes, column_names, settings_among, table_options
        from lmmcli.pipeline.commands.exposure import ExposureRequest, run_exposure
        from lmmcli.report.audit import ids_by_warning
        from lmmcli.report.exposure.report import ExposureReport

        request = ExposureRequest(
            deals=deals,
            credit=credit,
            market=market,
            replaced=replacements(replaced),
            strict=strict,
            strict_market=strict_market,
            allow=allowed_codes(allow),
            table_options=table_options(date_order, decimal, sheet, party),
            tags=column_names(tags or ()),
            threads=threads,
            scheduler=scheduler,
            device=device,
            simulation=settings_among(context.params),
            outputs=[path for path in (output, report) if path],
        )
        try:
            result = run_exposure(request)
        except InputError as error:
            voice.tell_of([str(error)], {})
            raise typer.Exit(error.exit_code) from None
        shown = ExposureReport(result)
        errors = list(shown.failures())
        voice.tell_of(errors, ids_by_warning(shown.sets_and_deals()))
    emit(result, form=form, detail=detail, report=report, output=output)
    if errors:
        raise typer.Exit(SOME_FAILED)
