"""The flags that commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from lmmcli.codes import WARNING_CODES


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


def option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **more)


def _codes_that_complete(incomplete: str) -> list[str]:
    earlier, comma, last = incomplete.rpartition(",")
    return [earlier + comma + code for code in WARNING_CODES if code.startswith(last)]


Market = Annotated[
    Path, typer.Argument(metavar="MARKET", help="A market file, or a parameter file.", show_default=False)
]
Deals = Annotated[
    list[Path],
    typer.Argument(metavar="DEALS...", help="Deal files, tables of deals, or folders of them.", show_default=False),
]
Strict = Annotated[bool, option("Output", "Fail each deal that has a warning (exit code 4).", "--strict")]
StrictMarket = Annotated[
    bool, option("Output", "Fail each deal whose market has a warning (exit code 4).", "--strict-market")
]
Allow = Annotated[
    list[str] | None,
    option(
        "Output",
        "Warnings with these codes are shown, but fail no deal.",
        metavar="CODES",
        autocompletion=_codes_that_complete,
    ),
]
Results = Annotated[
    Path | None,
    option("Output", "Write results here; .json, .csv and .xlsx set the format.", "--output", "-o", metavar="FILE"),
]

Form = Annotated[
    Format | None, option("Output", "table (default), json or csv.", "--format", metavar="NAME", case_sensitive=False)
]
Report = Annotated[
    Path | None, option("Output", "Also write one self-contained HTML page with charts.", metavar="FILE.html")
]
Quiet = Annotated[bool, option("Output", "No notes or progress on stderr; warnings and errors stay.", "--quiet", "-q")]
Verbose = Annotated[
    bool, option("Output", "Say on stderr what is being done, and every warning of a large book.", "--verbose", "-v")
]

# These stay text here, and are checked by the same rules as a file's `simulation` block.
Paths = Annotated[str | None, option("Simulation", "Default: 65536; for `simulate`, 8192.", metavar="N")]
Seed = Annotated[str | None, option("Simulation", "The same seed gives the same digits. Default: 1.", metavar="N")]
Measure = Annotated[str | None, option("Simulation", "spot (default) or terminal.", metavar="NAME")]
Scheme = Annotated[
    str | None,
    option("Simulation", "predictor_corrector (default), log_euler or iterative_predictor_corrector.", metavar="NAME"),
]
Theta = Annotated[
    str | None, option("Simulation", "The corrector's weight on the starting drift. Default: 0.5.", metavar="X")
]
Substeps = Annotated[
    str | None,
    option("Simulation", "Steps in each grid period. Default: 1; with a local volatility, 64 a year.", metavar="N"),
]
Generator = Annotated[
    str | None, option("Simulation", "sobol (default), pseudo, or antithetic (pseudo-random in pairs).", metavar="NAME")
]
Precision = Annotated[
    str | None,
    option("Simulation", "Of each step's move: single (default) or double. Sums are double.", metavar="NAME"),
]

Threads = Annotated[int | None, option("Machine", "The cores to use. Default: all that this process may.", metavar="N")]
Scheduler = Annotated[
    str | None, option("Machine", "Run on a Dask cluster; `local` starts one here.", metavar="ADDRESS")
]
Device = Annotated[str, option("Machine", "cpu (default), or gpu, which needs lmmcli[gpu].", metavar="NAME")]

Override = Annotated[
    Path | None, option("Input", "A market or parameter file, in place of the deals' own.", "--market", metavar="FILE")
]
Set = Annotated[
    list[str] | None,
    option("Input", "Replace a key of the market for this run. Repeatable.", "--set", metavar="KEY=VALUE"),
]
DateOrder = Annotated[
    str | None, option("Input", "dmy or mdy, for dates such as 03/04/2025 in a table of deals.", metavar="ORDER")
]
Decimal = Annotated[
    str | None, option("Input", "point or comma, for numbers such as 1.000 in a table of deals.", metavar="MARK")
]
Tags = Annotated[
    list[str] | None,
    option("Input", "More columns that only describe a deal, such as region,sector.", metavar="NAMES"),
]
Party = Annotated[str | None, option("Input", "In FpML, our side: a party's id, partyId or name.", metavar="NAME")]
Sheet = Annotated[str | None, option("Input", "The sheet of a workbook of deals.", metavar="NAME")]
