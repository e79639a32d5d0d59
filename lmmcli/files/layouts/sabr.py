"""A table of SABR's parameters, with a row for each expiry and tenor."""

from typing import Any

from lmmcli.files.layouts.block_table import BlockTable
from lmmcli.files.layouts.strikes import SMILE_OFFSETS
from lmmcli.files.layouts.swaptions import expiries_and_tenors, swaptions
from lmmcli.files.layouts.vols import Cube, Point, open_vols
from lmmcli.files.readers.words import peeled
from lmmcli.parsing.fields import word

_PARAMETERS = ("alpha", "beta", "rho", "nu", "shift")


def swaptions_of_any_type(block: BlockTable) -> dict[str, Any]:
    return _sabr(block) if word(block.option("type")) == "sabr" else swaptions(block)


def _sabr(block: BlockTable) -> dict[str, Any]:
    """Each parameter that has a column, laid out as `vols` is."""
    open_vols(block, "swaptions")
    names = {peeled(block.table.header[column], "unit")[0]: column for column in block.free}
    columns = {name: names[name] for name in _PARAMETERS if name in names}
    if not columns:
        raise block.error("give the columns expiry and tenor, and one for each of alpha, beta, rho and nu")
    cells = {name: block.with_units(column, block.named(column, name)) for name, column in columns.items()}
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
