"""The public functions that follow a book from one day to the next."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from lmmcli.files.replacements import replacements
from lmmcli.pipeline.arguments import allowed_codes, column_names, table_options
from lmmcli.pipeline.interface.given import (
    Deals,
    FileOrKeys,
    Replaced,
    deal_inputs,
    file_or_data,
)
from lmmcli.results import EventsResult, ExplainResult


def events(
    deals: Deals,
    *,
    since: date | str | float | None = None,
    until: date | str | float | None = None,
    market: FileOrKeys | None = None,
    set: Replaced = None,
    group_by: str | Sequence[str] | None = (),
    strict: bool = False,
    strict_market: bool = False,
    allow: str | Iterable[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    party: str | None = None,
    tags: str | Sequence[str] | None = (),
    threads: int | None = None,
) -> EventsResult:
    """List the fixings, payments and exercise decisions of deals, by date. Nothing is calibrated or simulated.

    Args:
        deals: Deals, as `price` takes them.
        since: The first day. By default, the market's own.
        until: The last day, or a tenor such as "2W" from today. By default, a month on.
        market: A market, as `simulate` takes it, in place of those that the deals name.
        set: Keys of the market to replace for this run, such as {"curve.zero_rates": 0.04}.
        group_by: Tags to total the cash by, under `groups`; or `type`, `currency`, `market` or `file`.
        strict: Fail each deal that has a warning. That alone raises nothing.
        strict_market: Likewise fail each deal whose market's files have a warning.
        allow: Codes of warnings that fail nothing under those two.
        date_order: "dmy" or "mdy", for dates such as 03/04/2025 in a table of deals, `since` and `until`.
        decimal: "point" or "comma", for numbers such as 1.000 in a table of deals.
        sheet: The sheet of a workbook of deals.
        party: In FpML, our side: a party's id, `partyId` or name.
        tags: Names of columns that only describe a deal, besides the usual ones such as `book`.
        threads: By default, as many as the CPUs that this process may use.

    Returns:
        The `events` by date, the `cash` by day and currency, a row for each deal under `results`, and what is needed
        to repeat the run. A deal that fails has the `status` "error" and no events, and the rest are still listed.

    Raises:
        InputError: An argument is wrong, or no deal could be listed.
        LmmError: The machine failed.
    """
    from lmmcli.pipeline.commands.events import EventsRequest, run_events

    return run_events(
        EventsRequest(
            deals=deal_inputs(deals),
            since=since,
            until=until,
            market=None if market is None else file_or_data("market", market),
            replaced=replacements(set),
            group_by=column_names(group_by),
            strict=strict,
            strict_market=strict_market,
            allow=allowed_codes(allow),
            table_options=table_options(date_order, decimal, sheet, party),
            tags=column_names(tags),
            threads=threads,
        )
    )


def explain(
    deals: Deals,
    *,
    from_market: FileOrKeys,
    to_market: FileOrKeys,
    before: Deals | None = None,
    set: Replaced = None,
    group_by: str | Sequence[str] | None = (),
    strict: bool = False,
    strict_market: bool = False,
    allow: str | Iterable[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    party: str | None = None,
    tags: str | Sequence[str] | None = (),
    threads: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    **simulation: Any,
) -> ExplainResult:
    """Explain the change in each deal's value between two days, beside what the first day's Greeks predicted.

    Args:
        deals: The second day's deals, as `price` takes them.
        from_market: The first day's market, as `simulate` takes it.
        to_market: The second day's.
        before: The first day's deals, if they were others. The two books are matched by `id`.
        set: Keys to replace in both markets, such as {"model.correlation.beta": 0.1}.
        group_by: Tags to total by, under `groups`; or `type`, `currency` or `file`.
        strict: Fail each deal that has a warning on either day. That alone raises nothing.
        strict_market: Likewise fail every deal if either market has a warning, of its files or of its fit.
        allow: Codes of warnings that fail nothing under those two.
        date_order: "dmy" or "mdy", for dates such as 03/04/2025 in a table of deals.
        decimal: "point" or "comma", for numbers such as 1.000 in a table of deals.
        sheet: The sheet of a workbook of deals.
        party: In FpML, our side: a party's id, `partyId` or name.
        tags: Names of columns that only describe a deal, besides the usual ones such as `book`.
        threads: By default, as many as the CPUs that this process may use.
        scheduler: The address of a Dask scheduler to run on, or "local" to start one.
        device: "gpu" to train, price and bound on an NVIDIA card, which needs lmmcli[gpu].
        **simulation: Any key of a `simulation` block, such as `paths` or `seed`. These beat the deal files'.

    Returns:
        A row for each deal under `results`, with its `pnl`, the `steps` that add up to it, what was `predicted` and
        what is `unexplained`; their `totals`; and what is needed to repeat the run. A deal that fails on either day
        has the `status` "error".

    Raises:
        InputError: An argument or a market is wrong, or no deal could be explained.
        CalibrationError: No deal could be explained, because a calibration failed.
        LmmError: The machine or the cluster failed.
        TypeError: A keyword is unknown.
    """
    from lmmcli.pipeline.commands.explain import ExplainRequest, run_explain

    return run_explain(
        ExplainRequest(
            deals=deal_inputs(deals),
            market=file_or_data("to_market", to_market),
            from_market=file_or_data("from_market", from_market),
            before=None if before is None else deal_inputs(before, "before"),
            replaced=replacements(set),
            group_by=column_names(group_by),
            strict=strict,
            strict_market=strict_market,
            allow=allowed_codes(allow),
            table_options=table_options(date_order, decimal, sheet, party),
            tags=column_names(tags),
            threads=threads,
            scheduler=scheduler,
            device=device,
            simulation=simulation,
        )
    )
