"""A table of SABR's parameters, with a row for each expiry and tenor."""

from typing import Any

from lmmcli.files.layouts.block_table import BlockTable
from lmmcli.files.layouts.strikes import SMILE_OFFSETS
from lmmcli.files.layouts.swaptions import expiries_and_tenors, swaptions
from lmmcli.files.layouts.vols import Cube, Point, open_vols
from lmmcli.files.readers.words import Words, peeled
from lmmcli.parsing.fields import word

_PARAMETERS = {
    "alpha": ("alpha", "\N{GREEK SMALL LETTER ALPHA}"),
    "beta": ("beta", "\N{GREEK SMALL LETTER BETA}"),
    "rho": ("rho", "\N{GREEK SMALL LETTER RHO}", "correlation"),
    "nu": ("nu", "\N{GREEK SMALL LETTER NU}", "vol_of_vol", "vol_vol", "volvol", "vov"),
    "shift": ("shift", "displacement"),
}
"""Each key, and the names of its column."""


def swaptions_of_any_type(block: BlockTable) -> dict[str, Any]:
    return _sabr(block) if word(block.option("type")) == "sabr" else swaptions(block)


def _sabr(block: BlockTable) -> dict[str, Any]:
    """Each parameter that has a column, laid out as `vols` is."""
    open_vols(block, "swaptions")
    named = {column: peeled(block.table.header[column], "unit") for column in block.free}
    columns = {key: column for key, names in _PARAMETERS.items() for column in named if named[column][0] in names}
    if not columns:
        raise block.error("give the columns expiry and tenor, and one for each of alpha, beta, rho and nu")
    for name, column in columns.items():
        unit = named[column][1]
        block.take(column, name, Words((("unit", unit),) if unit else ()))
    cells = {name: block.with_units(column, block.peek(column)) for name, column in columns.items()}
    expiries, tenors = expiries_and_tenors(block, block.free)
    keys: dict[str, Any] = {}
    for name, values in cells.items():
        rows = zip(expiries, tenors, values, block.table.lines, strict=True)
        cube = Cube(block, [Point(e, t, "0", value, block, line) for e, t, value, line in rows], SMILE_OFFSETS)
        keys["tenors"] = cube.tenors
        keys[name] = {
            expiry: cube.row([(expiry, tenor, 0.0) for tenor in cube.tenors], *block.key, name, expiry)
            for expiry in cube.expiries
        }
    return keys
