"""What a caller may give in place of a file, and the inputs that it becomes."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

from lmmcli.files.readers.python_data import has_key, is_frame
from lmmcli.files.readers.text import FileOrData, GivenData
from lmmcli.parsing.base import word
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


def optional_path(name: FileName | None) -> Path | None:
    return None if name is None else Path(name)


def file_or_data(argument: str, given: object) -> FileOrData:
    return Path(given) if isinstance(given, str | PathLike) else GivenData.of(argument, given)


def deal_inputs(given: Any, argument: str = "deals") -> list[FileOrData]:
    """The files and data that hold deals. Records that follow one another in a list make one table."""
    if hasattr(given, "iloc") and not is_frame(given) and "type" in map(word, given.index):  # a DataFrame's row
        given = dict(given)
    if isinstance(given, Deal) or (has_key(given, "type") and _is_record(given)):
        given = [given]
    if isinstance(given, str | PathLike | Mapping) or is_frame(given) or not isinstance(given, Iterable):
        return [file_or_data(argument, given)]
    items = list(given)
    inputs: list[FileOrData] = []
    for are_records, group in groupby(range(len(items)), key=lambda place: _is_record(items[place])):
        places = list(group)
        if are_records:
            name = argument if len(places) == len(items) else f"{argument}[{places[0]}:{places[-1] + 1}]"
            inputs.append(GivenData.of(name, [items[place] for place in places]))
        else:
            inputs += [file_or_data(f"{argument}[{place}]", items[place]) for place in places]
    return inputs


def _is_record(item: object) -> bool:
    return isinstance(item, Mapping) and not has_key(item, "deals")
