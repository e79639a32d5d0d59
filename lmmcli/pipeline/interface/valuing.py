"""The public functions of one day's market."""

from collections.abc import Iterable, Sequence
from typing import Any

from lmmcli.files.replacements import replacements
from lmmcli.pipeline.arguments import allowed_codes, column_names, table_options
from lmmcli.pipeline.commands.calibrate import CalibrateRequest, run_calibrate
from lmmcli.pipeline.commands.price import PriceRequest, run_price
from lmmcli.pipeline.commands.simulate import SimulateRequest, run_simulate
from lmmcli.pipeline.interface.given import (
    Deals,
    FileName,
    FileOrKeys,
    Keys,
    Replaced,
    deal_inputs,
    file_or_data,
    optional_path,
)
from lmmcli.results import CalibrateResult, ExposureResult, PriceResult, SimulateResult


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
            market=file_or_data("market", market),
            replaced=replacements(set),
            output=optional_path(output),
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
            market=file_or_data("market", market),
            replaced=replacements(set),
            output=optional_path(output),
            deals=deal_inputs(deals),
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
    device: str = "cpu",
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
        device: "gpu" to train, price and bound on an NVIDIA card, which needs lmmcli[gpu].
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
            deals=deal_inputs(deals),
            market=None if market is None else file_or_data("market", market),
            replaced=replacements(set),
            archive=optional_path(archive),
            bounds=bounds,
            greeks=greeks,
            only_greeks=only_greeks,
            total_greeks=total_greeks,
            bdt=bdt,
            scenarios=None if scenarios is None else file_or_data("scenarios", scenarios),
            detail=detail,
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
    device: str = "cpu",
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
        device: "gpu" to train, price and bound on an NVIDIA card, which needs lmmcli[gpu].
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
            deals=deal_inputs(deals),
            credit=None if credit is None else file_or_data("credit", credit),
            market=None if market is None else file_or_data("market", market),
            replaced=replacements(set),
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
