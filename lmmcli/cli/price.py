"""`lmm price`."""

from pathlib import Path
from typing import Annotated

import typer

from lmmcli.cli import options as o
from lmmcli.cli.output import check_outputs, emit, is_workbook
from lmmcli.cli.voice import Voice, speaking
from lmmcli.errors import InputError, Message
from lmmcli.results.prices import DealRow

SOME_FAILED = 4


def price(
    context: typer.Context,
    deals: o.Deals,
    market: o.Override = None,
    replaced: o.Set = None,
    archive: Annotated[
        Path | None, o.option("Input", "Price on the paths that `lmm simulate` wrote.", metavar="ARCHIVE.npz")
    ] = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    party: o.Party = None,
    tags: o.Tags = None,
    bounds: Annotated[
        bool, o.option("Figures", "Bound each callable price from the other side too (Andersen-Broadie).", "--bounds")
    ] = False,
    greeks: Annotated[
        bool, o.option("Figures", "Delta, hedge vega, vega, correlation risk, gamma and theta.", "--greeks")
    ] = False,
    only_greeks: Annotated[
        list[str] | None, o.option("Figures", "Just these Greeks, such as delta,vega.", metavar="NAMES")
    ] = None,
    total_greeks: Annotated[
        bool, o.option("Figures", "Greeks of the book and its groups, not of each deal.", "--total-greeks")
    ] = False,
    scenarios: Annotated[
        Path | None,
        o.option("Figures", "P&L under named moves of the market, or value at risk under its history.", metavar="FILE"),
    ] = None,
    bdt: Annotated[bool, o.option("Figures", "Add the price on a Black-Derman-Toy tree.", "--bdt")] = False,
    detail: Annotated[
        bool, o.option("Figures", "Every deal, bucket, cash flow and exercise date.", "--detail")
    ] = False,
    group_by: Annotated[
        list[str] | None,
        o.option("Figures", "Total prices and risk by these tags, such as book,trader; or by type.", metavar="NAMES"),
    ] = None,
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
    target_error: Annotated[
        str | None, o.option("Simulation", "Add paths until each standard error is below this.", metavar="X")
    ] = None,
    max_paths: Annotated[
        str | None, o.option("Simulation", "The limit for --target-error. Default: 16777216.", metavar="N")
    ] = None,
    measure: o.Measure = None,
    scheme: o.Scheme = None,
    theta: o.Theta = None,
    substeps: o.Substeps = None,
    generator: o.Generator = None,
    precision: o.Precision = None,
    training_paths: Annotated[
        str | None, o.option("Callables", "Paths that an exercise rule is fitted on. Default: 16384.", metavar="N")
    ] = None,
    exercise_rule: Annotated[
        str | None,
        o.option("Callables", "regression (default), cubic, trigger, hyperbola or two_asymptotes.", metavar="NAME"),
    ] = None,
    controls: Annotated[
        bool | None,
        o.option("Simulation", "Control variates, and exact linear flows. Default: on.", "--controls/--no-controls"),
    ] = None,
    outer_paths: Annotated[str | None, o.option("Callables", "For --bounds. Default: 1024.", metavar="N")] = None,
    inner_paths: Annotated[
        str | None, o.option("Callables", "For --bounds, in multiples of 256. Default: 512.", metavar="N")
    ] = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    device: o.Device = "cpu",
) -> None:
    """Price deals by simulation, beside their Black prices.

    The parameter file beside a market is used while it is up to date; otherwise the market is calibrated in memory.
    A flag beats the deal file's `simulation` block.
    """
    warn_of_extension(output, form)
    check_outputs(output, report, [*deals, market, archive, scenarios])
    with speaking(quiet, verbose) as voice:
        from lmmcli.files.replacements import replacements
        from lmmcli.pipeline.arguments import allowed_codes, column_names, settings_among, table_options
        from lmmcli.pipeline.commands.price import PriceRequest, run_price
        from lmmcli.report.audit import ids_by_warning

        request = PriceRequest(
            deals=deals,
            market=market,
            replaced=replacements(replaced),
            archive=archive,
            bounds=bounds,
            greeks=greeks,
            only_greeks=only_greeks or None,
            total_greeks=total_greeks,
            bdt=bdt,
            scenarios=scenarios,
            detail=detail,
            strict=strict,
            strict_market=strict_market,
            allow=allowed_codes(allow),
            threads=threads,
            scheduler=scheduler,
            device=device,
            table_options=table_options(date_order, decimal, sheet, party),
            simulation=settings_among(context.params),
            tags=column_names(tags or ()),
            group_by=column_names(group_by or ()),
            charts=report is not None,
            outputs=[path for path in (output, report) if path],
        )
        try:
            result = run_price(request)
        except InputError as error:
            voice.tell_of([str(error)], {})
            raise typer.Exit(error.exit_code) from None
        rows = result["results"]
        errors = [row["error"] for row in rows if row["status"] == "error"]
        voice.tell_of(errors, ids_by_warning(row for row in rows if row["status"] == "ok"))
    emit(result, form=form, detail=detail, report=report, output=output)
    days = [day for total in (*result["totals"], *result["groups"]) for day in total.get("worst_days", [])]
    if any(map(_has_failed, rows)) or any("error" in day for day in days):
        raise typer.Exit(SOME_FAILED)


def warn_of_extension(output: Path | None, form: o.Format | None) -> None:
    if is_workbook(output) and form is not None:
        message = f"{output} will hold {form} text; leave out --format to get a workbook"
        Voice(quiet=False, verbose=False).say("warning", Message("misleading-extension", message))


def _has_failed(row: DealRow) -> bool:
    return row["status"] == "error" or any("error" in scenario for scenario in row.get("scenarios", []))
