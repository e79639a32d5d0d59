"""`lmm events`."""

from typing import Annotated

import typer

from lmmcli.cli import options as o
from lmmcli.cli.output import check_outputs, emit
from lmmcli.cli.price import SOME_FAILED, warn_of_extension
from lmmcli.cli.voice import speaking
from lmmcli.errors import InputError


def events(
    deals: o.Deals,
    since: Annotated[str | None, o.option("Input", "The first day. Default: the market's own.", metavar="DATE")] = None,
    until: Annotated[
        str | None, o.option("Input", "The last day, or a tenor from today. Default: 1M.", metavar="DATE|TENOR")
    ] = None,
    market: o.Override = None,
    replaced: o.Set = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    party: o.Party = None,
    tags: o.Tags = None,
    group_by: Annotated[
        list[str] | None, o.option("Output", "Total the cash by these tags, such as book; or by type.", metavar="NAMES")
    ] = None,
    detail: Annotated[bool, o.option("Output", "Every line; in CSV, each day's cash too.", "--detail")] = False,
    strict: o.Strict = False,
    strict_market: o.StrictMarket = False,
    allow: o.Allow = None,
    output: o.Results = None,
    form: o.Form = None,
    report: o.Report = None,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
    threads: o.Threads = None,
) -> None:
    """List the fixings, payments and exercise decisions of a book, by date.

    Nothing is calibrated or simulated: an amount that has not fixed is shown at today's forward rates.
    """
    warn_of_extension(output, form)
    check_outputs(output, report, [*deals, market])
    with speaking(quiet, verbose) as voice:
        from lmmcli.files.replacements import replacements
        from lmmcli.pipeline.arguments import allowed_codes, column_names, table_options
        from lmmcli.pipeline.commands.events import EventsRequest, run_events
        from lmmcli.report.audit import ids_by_warning

        request = EventsRequest(
            deals=deals,
            since=since,
            until=until,
            market=market,
            replaced=replacements(replaced),
            group_by=column_names(group_by or ()),
            strict=strict,
            strict_market=strict_market,
            allow=allowed_codes(allow),
            table_options=table_options(date_order, decimal, sheet, party),
            tags=column_names(tags or ()),
            threads=threads,
            outputs=[path for path in (output, report) if path],
        )
        try:
            result = run_events(request)
        except InputError as error:
            voice.tell_of([str(error)], {})
            raise typer.Exit(error.exit_code) from None
        rows = result["results"]
        errors = [row["error"] for row in rows if row["status"] == "error"]
        voice.tell_of(errors, ids_by_warning(row for row in rows if row["status"] == "ok"))
    emit(result, form=form, detail=detail, report=report, output=output)
    if errors:
        raise typer.Exit(SOME_FAILED)
