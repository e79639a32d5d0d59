"""The public functions. Each prints nothing, and returns what its command prints as JSON."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from lmmcli.pipeline.arguments import column_names, table_options
from lmmcli.pipeline.commands.calibrate import CalibrateRequest, run_calibrate
from lmmcli.pipeline.commands.price import PriceRequest, run_price
from lmmcli.pipeline.commands.simulate import SimulateRequest, run_simulate
from lmmcli.results import CalibrateResult, ExposureResult, PriceResult, SimulateResult

FileName = str | PathLike[str]


def calibrate(
    market: FileName,
    *,
    output: FileName | None = None,
    verify: bool = False,
    threads: int | None = None,
    **simulation: Any,
) -> CalibrateResult:
    """Fit a market's model to its quotes, and write the parameter file.

    Args:
        market: A market file, or a parameter file to be fitted again.
        output: The parameter file to write. By default it goes beside the market, as its stem + `.params.yaml`.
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
            market=Path(market), output=_path(output), verify=verify, threads=threads, simulation=simulation
        )
    )


def simulate(
    market: FileName,
    *,
    output: FileName | None = None,
    deals: FileName | Sequence[FileName] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    tags: str | Sequence[str] = (),
    threads: int | None = None,
    scheduler: str | None = None,
    **simulation: Any,
) -> SimulateResult:
    """Write paths of the forward rates to a NumPy archive, and check them against the curve.

    Args:
        market: A market file or a parameter file.
        output: The archive to write. By default it goes beside the market, as its stem + `.npz`.
        deals: Deal files, tables or folders, whose dates are stored as well as the grid's.
        date_order: "dmy" or "mdy", for dates such as 03/04/2025 in a table of deals.
        decimal: "point" or "comma", for numbers such as 1.000 in a table of deals.
        sheet: The sheet of a workbook of deals.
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
            market=Path(market),
            output=_path(output),
            deals=_paths(deals),
            table_options=table_options(date_order, decimal, sheet),
            tags=column_names(tags),
            threads=threads,
            scheduler=scheduler,
            simulation=simulation,
        )
    )


def price(
    deals: FileName | Sequence[FileName],
    *,
    market: FileName | None = None,
    archive: FileName | None = None,
    bounds: bool = False,
    greeks: bool = False,
    only_greeks: str | Sequence[str] | None = None,
    total_greeks: bool = False,
    bdt: bool = False,
    scenarios: FileName | None = None,
    detail: bool = False,
    group_by: str | Sequence[str] = (),
    strict: bool = False,
    strict_market: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    tags: str | Sequence[str] = (),
    threads: int | None = None,
    scheduler: str | None = None,
    **simulation: Any,
) -> PriceResult:
    """Price deals by simulation, beside their Black prices.

    Args:
        deals: Deal files, tables of deals, or folders of them.
        market: A market or parameter file, in place of those that the deals name.
        archive: Price on the paths that `simulate` wrote to this file.
        bounds: Bound each callable price from the other side too.
        greeks: Add delta, hedge vega, vega, correlation risk, gamma and theta.
        only_greeks: Add just these Greeks, such as ["delta", "vega"].
        total_greeks: Add the Greeks of the book and of its groups, and of no deal, which is quicker.
        bdt: Add the price on a Black-Derman-Toy tree.
        scenarios: A file of named moves of the market, to give each deal's P&L under.
        detail: Add the value of each caplet or cash flow.
        group_by: Tags to total prices and risk by, under `groups`; or `type`, `currency`, `market` or `file`.
        strict: Fail each deal that has a warning. That alone raises nothing.
        strict_market: Likewise fail each deal whose market has a warning, of its files or of its fit.
        date_order: "dmy" or "mdy", for dates such as 03/04/2025 in a table of deals.
        decimal: "point" or "comma", for numbers such as 1.000 in a table of deals.
        sheet: The sheet of a workbook of deals.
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
    return run_price(
        PriceRequest(
            deals=_paths(deals),
            market=_path(market),
            archive=_path(archive),
            bounds=bounds,
            greeks=greeks,
            only_greeks=only_greeks,
            total_greeks=total_greeks,
            bdt=bdt,
            scenarios=_path(scenarios),
            detail=detail,
            group_by=column_names(group_by),
            strict=strict,
            strict_market=strict_market,
            table_options=table_options(date_order, decimal, sheet),
            tags=column_names(tags),
            threads=threads,
            scheduler=scheduler,
            simulation=simulation,
        )
    )


def exposure(
    deals: FileName | Sequence[FileName],
    *,
    credit: FileName | None = None,
    market: FileName | None = None,
    strict: bool = False,
    strict_market: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    tags: str | Sequence[str] = (),
    threads: int | None = None,
    scheduler: str | None = None,
    **simulation: Any,
) -> ExposureResult:
    """Measure each netting set's future exposure, with its CVA and DVA.

    Args:
        deals: Deal files, tables of deals, or folders of them. A deal with no `netting_set` is a set of its own.
        credit: A file of dates, credit curves and collateral terms. Without one there are quarterly profiles alone.
        market: A market or parameter file, in place of those that the deals name.
        strict: Fail each deal that has a warning. That alone raises nothing, unless no deal is left.
        strict_market: Likewise fail each deal whose market has a warning, of its files or of its fit.
        date_order: "dmy" or "mdy", for dates such as 03/04/2025 in a table of deals.
        decimal: "point" or "comma", for numbers such as 1.000 in a table of deals.
        sheet: The sheet of a workbook of deals.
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
            deals=_paths(deals),
            credit=_path(credit),
            market=_path(market),
            strict=strict,
            strict_market=strict_market,
            table_options=table_options(date_order, decimal, sheet),
            tags=column_names(tags),
            threads=threads,
            scheduler=scheduler,
            simulation=simulation,
        )
    )


def _path(name: FileName | None) -> Path | None:
    return None if name is None else Path(name)


def _paths(names: FileName | Sequence[FileName]) -> list[Path]:
    return [Path(names)] if isinstance(names, str | PathLike) else [Path(name) for name in names]
