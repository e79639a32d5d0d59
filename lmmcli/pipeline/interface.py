"""The public functions. Each prints nothing, and returns what its command prints as JSON."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

from lmmcli.files.readers.python_data import has_key, is_frame
from lmmcli.files.readers.text import FileOrData, GivenData
from lmmcli.files.replacements import replacements
from lmmcli.parsing.base import word
from lmmcli.pipeline.arguments import allowed_codes, column_names, table_options
from lmmcli.pipeline.commands.calibrate import CalibrateRequest, run_calibrate
from lmmcli.pipeline.commands.price import PriceRequest, run_price
from lmmcli.pipeline.commands.simulate import SimulateRequest, run_simulate
from lmmcli.results import CalibrateResult, EventsResult, ExplainResult, ExposureResult, PriceResult, SimulateResult
from lmmcli.trades.terms import Deal


class DataFrame(Protocol):
    """A pandas DataFrame, known by its shape so that lmm need not import pandas."""

    @property
    def columns(self) -> Any: ...

    @property
    def iloc(self) -> Any: ...


FileName = str | PathLike[str]
Keys = Mapping[Any, Any]
FileOrKeys = FileName | Keys
Replaced = Mapping[str, Any] | str | Sequence[str] | None
Deals = FileOrKeys | DataFrame | Iterable[FileOrKeys | DataFrame | Sequence[Keys]]


def calibrate(
    market: FileOrKeys,
    *,
    set: Replaced = None,
    output: FileName | None = None,
    verify: bool = False,
    threads: int | None = None,
    **simulation: Any,
) -> CalibrateResult:
    """Fit a market's model to its quotes. The result can be passed as a market.

    Args:
        market: A market, as a file or a mapping; or a parameter file or a result, to be fitted again.
        set: Keys of the market to replace for this run, such as {"model.correlation.beta": 0.1}.
        output: The parameter file to write. By default it is a market file's stem + `.params.yaml`; for data, none.
        verify: Also reprice the quotes by simulation, to show the bias of the formula that fitted them.
        threads: By default, as many as the CPUs that this process may use.
        **simulation: For `verify`: `paths`, `seed`, `measure`, `scheme`, `theta`, `substeps`, `generator`
            and `precision`.

    Returns:
        The fitted `model`, each quote's market and model vol under `fit`, their `summary`, any `notes` and
        `warnings`, and what is needed to repeat the run.

    Raises:
        InputError: A file or an argument is wrong, or `output` is one of the inputs.
        CalibrationError: No model meets the quotes, or the fit is beyond `calibration.tolerance`.
        LmmError: The machine failed, as with a full disk.
        TypeError: A keyword is unknown.
    """
    return run_calibrate(
        CalibrateRequest(
            market=_file_or_data("market", market),
            replaced=replacements(set),
            output=_path(output),
            verify=verify,
            threads=threads,
            simulation=simulation,
        )
    )


def simulate(
    market: FileOrKeys,
    *,
    set: Replaced = None,
    output: FileName | None = None,
    deals: Deals = (),
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    party: str | None = None,
    tags: str | Sequence[str] | None = (),
    threads: int | None = None,
    scheduler: str | None = None,
    **simulation: Any,
) -> SimulateResult:
    """Write paths of the forward rates to a NumPy archive, and check them against the curve.

    Args:
        market: A market, as a file or a mapping; a parameter file; or the result of `calibrate`.
        set: Keys of the market to replace for this run, such as {"model.correlation.beta": 0.1}.
        output: The archive to write. By default it is a market file's stem + `.npz`; for data, none.
        deals: Deals, as `price` takes them, whose dates are stored as well as the grid's.
        date_order: "dmy" or "mdy", for dates such as 03/04/2025 in a table of deals.
        decimal: "point" or "comma", for numbers such as 1.000 in a table of deals.
        sheet: The sheet of a workbook of deals.
        party: In FpML, our side: a party's id, `partyId` or name.
        tags: Names of columns that only describe a deal, besides the usual ones such as `book`.
        threads: By default, as many as the CPUs that this process may use.
        scheduler: The address of a Dask scheduler to run on, or "local" to start one.
        **simulation: `paths` (8,192 by default), `seed`, `measure`, `scheme`, `theta`, `substeps`, `generator`
            and `precision`.

    Returns:
        The `archive`'s name and size, the simulated discount factors beside the curve's under `martingale`, any
        `warnings`, and what is needed to repeat the run.

    Raises:
        InputError: A file or an argument is wrong, or `output` is one of the inputs.
        CalibrationError: The market had to be calibrated, and that failed.
        LmmError: The machine or the cluster failed.
        TypeError: A keyword is unknown.
    """
    return run_simulate(
        SimulateRequest(
            market=_file_or_data("market", market),
            replaced=replacements(set),
            output=_path(output),
            deals=_deals(deals),
            table_options=table_options(date_order, decimal, sheet, party),
            tags=column_names(tags),
            threads=threads,
            scheduler=scheduler,
            simulation=simulation,
        )
    )


def price(
    deals: Deals,
    *,
    market: FileOrKeys | None = None,
    set: Replaced = None,
    archive: FileName | None = None,
    bounds: bool = False,
    greeks: bool = False,
    only_greeks: str | Sequence[str] | None = None,
    total_greeks: bool = False,
    bdt: bool = False,
    scenarios: FileOrKeys | Sequence[Keys] | None = None,
    detail: bool = False,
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
    **simulation: Any,
) -> PriceResult:
    """Price deals by simulation, beside their Black prices.

    Args:
        deals: A deal file or its mapping, a table, FpML or ORE's XML, a folder, records or a DataFrame; or several.
        market: A market, as `simulate` takes it, in place of those that the deals name.
        set: Keys of the market to replace for this run, such as {"model.correlation.beta": 0.1}.
        archive: Price on the paths that `simulate` wrote to this file.
        bounds: Bound each callable price from the other side too.
        greeks: Add delta, hedge vega, vega, correlation risk, gamma and theta.
        only_greeks: Add just these Greeks, such as ["delta", "vega"].
        total_greeks: Add the Greeks of the book and of its groups, and of no deal, which is quicker.
        bdt: Add the price on a Black-Derman-Toy tree.
        scenarios: Named moves of the market, as a file, a mapping or a list, to give each deal's P&L under.
        detail: Add the value of each caplet or cash flow.
        group_by: Tags to total prices and risk by, under `groups`; or `type`, `currency`, `market` or `file`.
        strict: Fail each deal that has a warning. That alone raises nothing.
        strict_market: Likewise fail each deal whose market has a warning, of its files or of its fit.
        allow: Codes of warnings that fail nothing under those two.
        date_order: "dmy" or "mdy", for dates such as 03/04/2025 in a table of deals.
        decimal: "point" or "comma", for numbers such as 1.000 in a table of deals.
        sheet: The sheet of a workbook of deals.
        party: In FpML, our side: a party's id, `partyId` or name.
        tags: Names of columns that only describe a deal, besides the usual ones such as `book`.
        threads: By default, as many as the CPUs that this process may use.
        scheduler: The address of a Dask scheduler to run on, or "local" to start one.
        **simulation: Any key of a `simulation` block, such as `paths` or `seed`. These beat the deal files'.

    Returns:
        A row for each deal under `results`, the `totals` by currency, the markets' `notes` and `warnings`, and what
        is needed to repeat the run. A deal that fails has the `status` "error", and the rest are still priced.

    Raises:
        InputError: An argument is wrong, or no deal could be priced.
        CalibrationError: No deal could be priced, because each one's calibration failed.
        LmmError: The machine or the cluster failed.
        TypeError: A keyword is unknown.
    """
    if isinstance(scenarios, list | tuple):
        scenarios = {"scenarios": scenarios}
    return run_price(
        PriceRequest(
            deals=_deals(deals),
            market=None if market is None else _file_or_data("market", market),
            replaced=replacements(set),
            archive=_path(archive),
            bounds=bounds,
            greeks=greeks,
            only_greeks=only_greeks,
            total_greeks=total_greeks,
            bdt=bdt,
            scenarios=None if scenarios is None else _file_or_data("scenarios", scenarios),
            detail=detail,
            group_by=column_names(group_by),
            strict=strict,
            strict_market=strict_market,
            allow=allowed_codes(allow),
            table_options=table_options(date_order, decimal, sheet, party),
            tags=column_names(tags),
            threads=threads,
            scheduler=scheduler,
            simulation=simulation,
        )
    )


def exposure(
    deals: Deals,
    *,
    credit: FileOrKeys | None = None,
    market: FileOrKeys | None = None,
    set: Replaced = None,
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
    **simulation: Any,
) -> ExposureResult:
    """Measure each netting set's future exposure, with its CVA and DVA.

    Args:
        deals: Deals, as `price` takes them. A deal with no `netting_set` is a set of its own.
        credit: A file or a mapping of dates, credit curves and collateral. Without one there are profiles alone.
        market: A market, as `simulate` takes it, in place of those that the deals name.
        set: Keys of the market to replace for this run, such as {"model.correlation.beta": 0.1}.
        strict: Fail each deal that has a warning. That alone raises nothing, unless no deal is left.
        strict_market: Likewise fail each deal whose market has a warning, of its files or of its fit.
        allow: Codes of warnings that fail nothing under those two.
        date_order: "dmy" or "mdy", for dates such as 03/04/2025 in a table of deals.
        decimal: "point" or "comma", for numbers such as 1.000 in a table of deals.
        sheet: The sheet of a workbook of deals.
        party: In FpML, our side: a party's id, `partyId` or name.
        tags: Names of columns that only describe a deal, besides the usual ones such as `book`.
        threads: By default, as many as the CPUs that this process may use.
        scheduler: The address of a Dask scheduler to run on, or "local" to start one.
        **simulation: `paths`, `seed`, `measure`, `scheme`, `theta`, `substeps`, `generator`, `precision`,
            `training_paths` and `exercise_rule`. These beat the deal files'.

    Returns:
        Each of the `netting_sets` with its totals, its `profile` by date and its `deals`, and what is needed to repeat
        the run. A set with a deal that fails has the `status` "error" and no figures of its own.

    Raises:
        InputError: An argument or the credit file is wrong, or no deal could be valued.
        CalibrationError: No deal could be valued, because each one's calibration failed.
        LmmError: The machine or the cluster failed.
        TypeError: A keyword is unknown.
    """
    from lmmcli.pipeline.commands.exposure import ExposureRequest, run_exposure

    return run_exposure(
        ExposureRequest(
            deals=_deals(deals),
            credit=None if credit is None else _file_or_data("credit", credit),
            market=None if market is None else _file_or_data("market", market),
            replaced=replacements(set),
            strict=strict,
            strict_market=strict_market,
            allow=allowed_codes(allow),
            table_options=table_options(date_order, decimal, sheet, party),
            tags=column_names(tags),
            threads=threads,
            scheduler=scheduler,
            simulation=simulation,
        )
    )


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
            deals=_deals(deals),
            since=since,
            until=until,
            market=None if market is None else _file_or_data("market", market),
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
            deals=_deals(deals),
            market=_file_or_data("to_market", to_market),
            from_market=_file_or_data("from_market", from_market),
            before=None if before is None else _deals(before, "before"),
            replaced=replacements(set),
            group_by=column_names(group_by),
            strict=strict,
            strict_market=strict_market,
            allow=allowed_codes(allow),
            table_options=table_options(date_order, decimal, sheet, party),
            tags=column_names(tags),
            threads=threads,
            scheduler=scheduler,
            simulation=simulation,
        )
    )


def _path(name: FileName | None) -> Path | None:
    return None if name is None else Path(name)


def _file_or_data(argument: str, given: object) -> FileOrData:
    return Path(given) if isinstance(given, str | PathLike) else GivenData.of(argument, given)


def _deals(given: Any, argument: str = "deals") -> list[FileOrData]:
    """The files and data that hold deals. Records that follow one another in a list make one table."""
    if hasattr(given, "iloc") and not is_frame(given) and "type" in map(word, given.index):  # a DataFrame's row
        given = dict(given)
    if isinstance(given, Deal) or (has_key(given, "type") and _is_record(given)):
        given = [given]
    if isinstance(given, str | PathLike | Mapping) or is_frame(given) or not isinstance(given, Iterable):
        return [_file_or_data(argument, given)]
    items = list(given)
    inputs: list[FileOrData] = []
    for are_records, group in groupby(range(len(items)), key=lambda place: _is_record(items[place])):
        places = list(group)
        if are_records:
            name = argument if len(places) == len(items) else f"{argument}[{places[0]}:{places[-1] + 1}]"
            inputs.append(GivenData.of(name, [items[place] for place in places]))
        else:
            inputs += [_file_or_data(f"{argument}[{place}]", items[place]) for place in places]
    return inputs


def _is_record(item: object) -> bool:
    return isinstance(item, Mapping) and not has_key(item, "deals")
