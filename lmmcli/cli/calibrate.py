"""`lmm calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from lmmcli.cli import options as o
from lmmcli.cli.output import check_outputs, emit, is_workbook
from lmmcli.cli.voice import speaking
from lmmcli.errors import Message


def calibrate(
    context: typer.Context,
    market: o.Market,
    replaced: o.Set = None,
    output: Annotated[
        Path | None, o.option("Output", "Default: MARKET's stem + .params.yaml.", "--output", "-o", metavar="PARAMS")
    ] = None,
    verify: Annotated[
        bool, o.option("Output", "Reprice the quotes by simulation, to show the formula's bias.", "--verify")
    ] = False,
    detail: Annotated[
        bool, o.option("Output", "List every quote, with its market and model vols.", "--detail")
    ] = False,
    form: o.Form = None,
    report: o.Report = None,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
    paths: o.Paths = None,
    seed: o.Seed = None,
    substeps: o.Substeps = None,
    threads: o.Threads = None,
) -> None:
    """Fit a market's model, and write the parameter file.

    A parameter that the file gives under `model` is fixed, and one that it leaves out is fitted.
    """
    check_outputs(output, report, [])
    with speaking(quiet, verbose) as voice:
        from lmmcli.files.replacements import replacements
        from lmmcli.pipeline.arguments import settings_among
        from lmmcli.pipeline.commands.calibrate import CalibrateRequest, run_calibrate

        if is_workbook(output):
            message = f"{output} will be a parameter file, in YAML; for the fit as a table, use --format csv"
            voice.say("warning", Message("misleading-extension", message))
        request = CalibrateRequest(
            market=market,
            replaced=replacements(replaced),
            output=output,
            verify=verify,
            threads=threads,
            simulation=settings_among(context.params),
            charts=True,
            report=report,
        )
        result = run_calibrate(request)
    emit(result, form=form, detail=detail, report=report)
