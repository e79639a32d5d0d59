"""The rows of a CSV, TSV or similar text file."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path

from lmmcli.files.readers.records import Records, Row, check_cell_count
from lmmcli.files.readers.text import bad_table

_DECLARATION = re.compile(r'\A"?sep=([^\w\n"])"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"#+ |```\w* *$")  # a Markdown code fence goes the same way
_DELIMITERS = "\t;|,"  # the comma loses a tie, since it also occurs in numbers
_SAMPLE_LINES = 200


def read_delimited(text: str, path: Path) -> Records:
    check_cell_count(text.count("\n"), path)
    declared = _DECLARATION.match(text)
    lines = [line.rstrip(" ") for line in text[declared.end() if declared else 0 :].split("\n")]
    delimiter = declared[1] if declared else _delimiter(lines)
    check_cell_count(len(lines) + text.count(delimiter), path)
    records = Records(path, [], delimiter=delimiter)
    first_line = 1  # of the record that is being read

    def uncommented() -> Iterator[str]:
        """A comment opens no cell with its quotes, and a line inside a quoted cell is no comment."""
        for number, line in enumerate(lines, 1):
            is_comment = number == first_line and _COMMENT.match(line)
            if is_comment and line.startswith("#"):
                records.comments.append(Row(number, _cells(line, delimiter)))
            yield "\n" if is_comment else line + "\n"

    reader = csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for record in reader:
            if any(cells := [cell.strip() for cell in record]):
                records.rows.append(Row(first_line, cells))
            first_line = reader.line_num + 1
    except csv.Error as error:
        message = f'cannot split this row into cells ({error}); close each quote, and write a quote inside a cell as ""'
        raise bad_table(path, message, first_line) from None
    return records


def _cells(line: str, delimiter: str) -> list[str]:
    (cells,) = csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str:
    """The delimiter splits the header as it does the rows, which a decimal comma or the `|` of a list does not."""
    kept = islice((line for line in lines if line.strip() and not _COMMENT.match(line)), _SAMPLE_LINES)
    sample = re.sub(r'"[^"]*"', "", "\n".join(kept)).split("\n")

    def evenness(mark: str) -> tuple[int, int]:
        counts = [line.count(mark) for line in sample]
        return sum(above == below > 0 for above, below in pairwise(counts)), sum(map(bool, counts))

    return max(_DELIMITERS, key=evenness) if any(mark in line for mark in _DELIMITERS for line in sample) else ","
