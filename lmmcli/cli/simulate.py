"""`lmm simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from lmmcli.cli import options as o
from lmmcli.cli.output import check_outputs, emit
from lmmcli.cli.voice import speaking


def simulate(
    context: typer.Context,
    market: o.Market,
    replaced: o.Set = None,
    output: Annotated[
        Path | None, o.option("Output", "Default: MARKET's stem + .npz.", "--output", "-o", metavar="ARCHIVE.npz")
    ] = None,
    deals: Annotated[
        list[Path] | None, o.option("Input", "Also store the dates that these deals need. Repeatable.", metavar="FILE")
    ] = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    party: o.Party = None,
    tags: o.Tags = None,
    detail: Annotated[bool, o.option("Output", "List every grid date.", "--detail")] = False,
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
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Write paths of the forward rates to a NumPy archive.

    Their discount factors are checked against the curve.
    """
    check_outputs(output, report, [market, *(deals or ())])
    with speaking(quiet, verbose):
        from lmmcli.files.replacements import replacements
        from lmmcli.pipeline.arguments import column_names, settings_among, table_options
        from lmmcli.pipeline.commands.simulate import SimulateRequest, run_simulate

        request = SimulateRequest(
            market=market,
            replaced=replacements(replaced),
            output=output,
            deals=deals or (),
            table_options=table_options(date_order, decimal, sheet, party),
            threads=threads,
            scheduler=scheduler,
            simulation=settings_among(context.params),
            tags=column_names(tags or ()),
            charts=report is not None,
            report=report,
        )
        result = run_simulate(request)
    emit(result, form=form, detail=detail, report=report)
