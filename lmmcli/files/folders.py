"""What a folder of deals holds besides deals, and which other files an input names."""

import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from lmmcli.errors import InputError, Message
from lmmcli.files.inputs import beside
from lmmcli.files.readers.text import FileOrData, GivenData, decode, read_bytes, unreadable
from lmmcli.files.readers.xlsx import sheet_titles

TABLES = (".csv", ".tsv", ".xlsx")
DOCUMENTS = (".yaml", ".yml", ".json")
XML = (".xml", ".fpml")
DEAL_FILES = (*DOCUMENTS, *TABLES, *XML)

_OUR_COLUMNS = (
    {"status", "std_error", "version"},
    {"netting_set", "pfe_measure"},
    {"market_vol", "model_vol"},
    {"curve", "simulated", "std_error"},
)
_OUR_FIRST_SHEETS = ("Prices", "P&L", "Netting sets")
_OUR_STARTS = (
    b"Prices\n",
    b"P&L from ",
    b"Netting sets\n",
    b"Netting sets (",
    b'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n',
)
_SCRIPT = b"#!"
_COMMENT = re.compile(r"(?:^|\s)#.*")
_BETWEEN_VALUES = re.compile(r""":\s|[,;\t{}\[\]"']""")


def expanded(paths: Sequence[FileOrData]) -> Iterator[tuple[FileOrData, bool]]:
    """Each path, and whether it was found in a folder. Hidden files, lock files and parameter files are no deals."""
    named = set(map(os.path.realpath, paths))
    for path in paths:
        if isinstance(path, GivenData) or not os.path.isdir(path):
            yield path, False
            continue
        try:
            children = sorted(path.iterdir())
        except OSError as error:
            raise unreadable(path, f"cannot read the folder: {error.strerror}") from None
        for child in children:
            is_no_deal = child.name.startswith((".", "~$")) or child.name.endswith(".params.yaml")
            is_read_anyway = os.path.realpath(child) in named and child.suffix.lower() not in DEAL_FILES
            if not is_no_deal and not is_read_anyway:
                yield child, True


def is_ours(path: Path) -> bool:
    """Whether the file is a result that lmm wrote, other than JSON; or a script, such as the one that runs it."""
    if not path.is_file() or path.suffix.lower() in DOCUMENTS:
        return False
    with suppress(InputError, OSError, zipfile.BadZipFile):
        if path.suffix.lower() == ".xlsx":
            titles = sheet_titles(read_bytes(path), path)
            return titles[-2:] == ["Runs", "Inputs"] and titles[0] in _OUR_FIRST_SHEETS
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return {"meta.npy", "times.npy"} <= set(archive.namelist())
        with path.open("rb") as file:
            start = file.read(2**12)
        header = set(start.decode(errors="replace").partition("\n")[0].strip().split(","))
        return start.startswith((*_OUR_STARTS, _SCRIPT)) or any(columns <= header for columns in _OUR_COLUMNS)
    return False


def not_priced(path: Path) -> Message:
    """The warning for what is neither priced nor known."""
    if path.is_dir():
        message = f"{path} is a folder inside a folder, and is not priced; name it too if it holds deals"
        return Message("file-not-priced", message)
    if path.suffix.lower() in TABLES:
        why = "it lacks the columns id, type and notional of a table of deals, and no market here names it"
    elif path.suffix.lower() in XML:
        why = "it is neither FpML nor an ORE portfolio"
    else:
        why = f"a folder gives only its {', '.join(DEAL_FILES)} files"
    message = f"this file is not priced, since {why}; correct it, or move it out of the folder"
    return Message("file-not-priced", message, str(path))


def with_files_named(paths: Iterable[FileOrData]) -> list[Path]:
    """These files, those that they name, and so on. Only text is searched, so a faulty file serves too."""
    by_real_path: dict[str, Path] = {}
    waiting = list(paths)
    while waiting:
        path = waiting.pop()
        if isinstance(path, Path) and os.path.isfile(path) and os.path.realpath(path) not in by_real_path:
            by_real_path[os.path.realpath(path)] = path
            waiting += (beside(path, value) for value in set(_values_in(path)))
    return list(by_real_path.values())


def _values_in(path: Path) -> Iterator[str]:
    """Whatever could be a file's name: a cell of a table, or the value of a key."""
    try:
        text = decode(read_bytes(path), path)
    except InputError:
        return
    for line in text.splitlines():
        quoted = [double or single for double, single in re.findall(r""""([^"]*)"|'([^']*)'""", line)]
        line = _COMMENT.sub("", line)
        for value in (*quoted, line.partition(": ")[2], *_BETWEEN_VALUES.split(line)):
            if any(map(str.isalpha, value)):
                yield value.strip()
