"""Tables named by `file`, rewritten as the inline blocks that they stand for."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from lmmcli.errors import InputError, Key, Message
from lmmcli.files.inputs import Input, typed_key
from lmmcli.files.layouts import credit_curves, curves, fixings, outrights, sabr, swaptions, vols
from lmmcli.files.layouts.block_table import BlockTable
from lmmcli.files.layouts.strikes import offset_in_label
from lmmcli.files.readers.headers import Expected
from lmmcli.files.readers.records import Records
from lmmcli.files.readers.tables import TableOptions, read_records
from lmmcli.parsing.fields import word

T = TypeVar("T")
BlockKey = tuple[str, ...]


class _Layout(NamedTuple):
    read: Callable[[BlockTable], dict[str, Any]]
    expected: Expected
    keys: tuple[str, ...] = ()  # that it heeds, of those in `_SOME_LAYOUTS_KEYS`

    @property
    def may_be_by_offset(self) -> bool:
        return "files" in self.keys


_SOME_LAYOUTS_KEYS = ("column", "rows", "files", "holds")
_EVERY_LAYOUTS_KEYS = ("columns", "ignore", "time_unit")
_CURVE = _Layout(curves.curve, curves.EXPECTED, ("column", "holds"))
_SWAPTIONS = _Layout(sabr.swaptions_of_any_type, vols.EXPECTED, ("column", "rows", "files"))
_FIXINGS = _Layout(fixings.fixings, fixings.EXPECTED, ("column",))
_LAYOUTS: dict[BlockKey, _Layout] = {
    ("curve",): _CURVE,
    ("discount_curve",): _CURVE,
    ("fixings",): _FIXINGS,
    ("swap_rate_fixings",): _Layout(fixings.swap_rates_by_tenor, fixings.EXPECTED),
    ("fx", "fixings"): _Layout(fixings.exchange_rates, fixings.EXPECTED, ("column",)),
    ("fx", "forwards"): _Layout(outrights.outrights, outrights.EXPECTED, ("column",)),
    ("volatilities", "caplets"): _Layout(vols.caplets, vols.EXPECTED, ("column",)),
    ("volatilities", "caps"): _Layout(vols.caps, vols.EXPECTED, ("column",)),
    ("volatilities", "swaptions", "smile"): _SWAPTIONS,
    ("volatilities", "swaptions"): _SWAPTIONS,
    ("volatilities", "cms_spreads"): _Layout(vols.cms_spreads, vols.EXPECTED),
    ("swap_rate_correlations",): _Layout(vols.swap_rate_correlations, vols.EXPECTED),
    ("model", "correlation"): _Layout(curves.history, vols.EXPECTED),
    ("model", "correlation", "history"): _Layout(curves.history, vols.EXPECTED),
}
_SPENT_KEYS = ("file", "sheet", "decimal", "strike_unit", *_EVERY_LAYOUTS_KEYS, *_SOME_LAYOUTS_KEYS)
"""These keys say how to read a table, and mean nothing once it is written in."""


def checked_with_tables(source: Input, validate: Callable[..., T], **context: Any) -> T:
    """Read the tables and validate, with all the faults of both at once."""
    problems: list[Message] = []
    failed_blocks: list[Key] = []
    for key, layout in (_LAYOUTS | _named_layouts(source)).items():
        try:
            _write_in(source, key, layout)
        except InputError as error:
            problems += error.problems
            failed_blocks.append((*source.prefix, *key))
    try:
        checked = source.check(validate, **context)
    except InputError as error:
        # A block whose table failed lacks its values, which is no second fault.
        for problem in error.problems:
            if not any(problem.key[: len(key)] == key for key in failed_blocks):
                problems.append(problem)
    if problems:
        raise InputError(_with_likely_causes(problems, source))
    return checked


def _with_likely_causes(problems: list[Message], source: Input) -> Iterator[Message]:
    """A table's first fault takes its warnings along, since they would be lost and may well explain it."""

    def table_of(message: Message) -> str:
        return message.file.partition(">")[0]  # a row of data follows its table's name

    told = {table_of(source.problem(""))}
    for problem in problems:
        doubts = [warning.message for warning in source.warnings if table_of(warning) == table_of(problem)]
        if doubts and table_of(problem) not in told:
            told.add(table_of(problem))
            problem = replace(problem, message=". Also, ".join([problem.message, *doubts[:3]]))
        yield problem


def _named_layouts(source: Input) -> dict[BlockKey, _Layout]:
    """The blocks that the file itself names: other indexes, swaps' tenors and issuers."""

    def names(key: str) -> list[str]:
        block = source.get(key)
        return [word(name) for name in block if isinstance(name, str)] if isinstance(block, dict) else []

    layouts: dict[BlockKey, _Layout] = {}
    for name in names("swap_rate_fixings"):
        layouts["swap_rate_fixings", name] = _Layout(fixings.swap_rates, fixings.EXPECTED, ("column",))
    for name in names("credit_curves"):
        layouts["credit_curves", name] = _Layout(credit_curves.spreads, curves.EXPECTED, ("column",))
    for name in names("index_curves"):
        layouts["index_curves", name] = _CURVE
        layouts["index_curves", name, "fixings"] = _FIXINGS
    return layouts


def _write_in(source: Input, key: BlockKey, layout: _Layout) -> None:
    """Replace the `file` of the block at `key`, if it has one, by the table's values."""
    block = source.get(*key)
    if not isinstance(block, dict):
        return
    has_file = source.get(*key, "file") is not None
    has_files = layout.may_be_by_offset and source.get(*key, "files") is not None
    for name in (*_EVERY_LAYOUTS_KEYS, *_SOME_LAYOUTS_KEYS):
        is_heeded = (has_file or has_files) and name in (*_EVERY_LAYOUTS_KEYS, *layout.keys)
        if source.get(*key, name) is not None and not is_heeded:
            fault = "this block's table has no use for this" if has_file else "this goes with `file`"
            raise source.error(f"{fault}; leave it out", *key, name, code="unknown-key")
    if has_file and has_files:
        raise source.error("give either `file` or `files`", *key)
    if not has_file and not has_files:
        return
    values = _read_files(source, key, layout) if has_files else _read_file(source, key, layout)

    for name, value in values.items():
        typed = typed_key(block, name)
        if name == "smile" and typed and _only_describes(block[typed]):
            value.update(block.pop(typed))
        elif typed:
            raise source.error(f"`{name}` and `file` both give this; keep one", *key)
    for name in list(block):
        if word(name) in _SPENT_KEYS:
            del block[name]
    block.update(values)


def _only_describes(smile: Any) -> bool:
    return isinstance(smile, dict) and set(map(word, smile)) == {"quoted_as"}


def _read_file(source: Input, key: BlockKey, layout: _Layout) -> dict[str, Any]:
    path, options = source.table_options(source.get(*key), key)
    by_offset = []
    if layout.may_be_by_offset and options.sheet is None and isinstance(path, Path):
        by_offset = swaptions.sheets_by_offset(path)
    if not by_offset:
        records = read_records(path, options.sheet)
        if layout.may_be_by_offset:
            by_offset = swaptions.stacked_by_offset(records)
        if not by_offset:
            block = _block_table(source, key, layout, records, options)
            with block.kept():
                return layout.read(block)
    return _by_offset([(offset, _block_table(source, key, layout, records, options)) for offset, records in by_offset])


def _by_offset(matrices: list[tuple[str, BlockTable]]) -> dict[str, Any]:
    with ExitStack() as accounts:
        for _, block in reversed(matrices):
            accounts.enter_context(block.kept())
        return swaptions.by_offset(matrices)


def _read_files(source: Input, key: BlockKey, layout: _Layout) -> dict[str, Any]:
    """`files` maps each offset to its matrix."""
    block = source.get(*key)
    names = source.get(*key, "files")
    if not isinstance(names, dict) or not names:
        raise source.error("give a mapping from offset to file, such as {-50bp: a.csv, ATM: b.csv}", *key, "files")
    matrices = []
    for label, name in names.items():
        offset = offset_in_label(label)
        if offset is None or not isinstance(name, str):
            raise source.error("give an offset and a file, such as `-50bp: a.csv`", *key, "files", label)
        source.existing(name, *key, "files", label)
        path, options = source.table_options(block | {typed_key(block, "file") or "file": name}, key)
        matrices.append((offset, _block_table(source, key, layout, read_records(path, options.sheet), options)))
    return _by_offset(matrices)


def _block_table(source: Input, key: BlockKey, layout: _Layout, records: Records, options: TableOptions) -> BlockTable:
    rows = source.get(*key, "rows")
    if rows is not None and word(rows) not in ("expiries", "tenors"):
        raise source.error("say what the rows are: `expiries` or `tenors`", *key, "rows")
    unit = _unit(source, key, "unit")
    table = source.table(records, layout.expected, replace(options, unit=unit))
    source.warnings += table.row_warnings
    return BlockTable(source=source, key=key, table=table, unit=unit, strike_unit=_unit(source, key, "strike_unit"))


def _unit(source: Input, key: BlockKey, name: str) -> str | None:
    """A smile, or one tenor's fixings, takes the units of the block around it, unless it has its own."""
    unit = source.get(*key, name)
    if unit is None and (key[-1] == "smile" or key[-2:-1] == ("swap_rate_fixings",)):
        unit = source.get(*key[:-1], name)
    return None if unit is None else word(str(unit))
