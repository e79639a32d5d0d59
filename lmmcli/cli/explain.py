"""`lmm explain`."""

from pathlib import Path
from typing import Annotated

import typer

from lmmcli.cli import options as o
from lmmcli.cli.output import check_outputs, emit
from lmmcli.cli.price import SOME_FAILED, warn_of_extension
from lmmcli.cli.voice import speaking
from lmmcli.errors import InputError


def explain(
    context: typer.Context,
    deals: o.Deals,
    from_market: Annotated[
        Path, o.option("Input", "The first day's market, or its parameter file.", "--from", metavar="MARKET")
    ],
    to_market: Annotated[Path, o.option("Input", "The second day's.", "--to", metavar="MARKET")],
    before: Annotated[
        list[Path] | None,
        o.option("Input", "The first day's book, if it was another. Repeat it for each file.", metavar="DEALS"),
    ] = None,
    replaced: o.Set = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    party: o.Party = None,
    tags: o.Tags = None,
    group_by: Annotated[
        list[str] | None, o.option("Output", "Total by these tags, such as book,trader; or by type.", metavar="NAMES")
    ] = None,
    detail: Annotated[bool, o.option("Output", "Every deal and group of a large book.", "--detail")] = False,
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
    training_paths: Annotated[str | None, o.option("Simulation", "As for `price`.", metavar="N")] = None,
    exercise_rule: Annotated[str | None, o.option("Simulation", "As for `price`.", metavar="NAME")] = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    device: o.Device = "cpu",
) -> None:
    """Explain the change in each deal's value between two days, beside what the first day's Greeks predicted.

    The date, fixings, curves, exchange rate, vols, model and book become the second day's in turn, and the deals are
    priced after each on the same random numbers.
    """
    warn_of_extension(output, form)
    check_outputs(output, report, [*deals, *(before or ()), from_market, to_market])
    with speaking(quiet, verbose) as voice:
        from lmmcli.files.replacements import replacements
        from lmmcli.pipeline.arguments import allowed_codes, column_names, settings_among, table_options
        from lmmcli.pipeline.commands.explain import ExplainRequest, run_explain
        from lmmcli.report.audit import ids_by_warning

        request = ExplainRequest(
            deals=deals,
            market=to_market,
            from_market=from_market,
            before=before,
            replaced=replacements(replaced),
            group_by=column_names(group_by or ()),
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
            result = run_explain(request)
        except InputError as error:
            voice.tell_of([str(error)], {})
            raise typer.Exit(error.exit_code) from None
        rows = result["results"]
        errors = [row["error"] for row in rows if row["status"] == "error"]
        voice.tell_of(errors, ids_by_warning(row for row in rows if row["status"] == "ok"))
    emit(result, form=form, detail=detail, report=report, output=output)
    if errors:
        raise typer.Exit(SOME_FAILED)
