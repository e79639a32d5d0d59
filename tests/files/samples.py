"""What the tests of tables share: a market or a book read from text."""

import zipfile

import openpyxl

from lmmcli.files.books import Book
from lmmcli.files.inputs import Input
from lmmcli.files.markets import resolve
from lmmcli.files.readers.headers import Expected
from lmmcli.files.readers.tables import TableOptions, read_records, table_of
from tests.market.markets import plain


def inputs_of(desk, market):
    return resolve(Input.read(desk.write("market.yaml", market)))


def read_table(path, expected=None, **options):
    """The options are the fields of `TableOptions`."""
    table_options = TableOptions(**options)
    return table_of(read_records(path, table_options.sheet), expected or Expected(), table_options)


def table(desk, text, name="table.csv", **keys):
    desk.write(name, text)
    return {"file": name, **keys}


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=False))]) + "\n"


def swaptions_market(block, **keys):
    return plain(end=10, volatilities={"swaptions": {"type": "normal", "unit": "bp", **block}}, **keys)


def vols_by_label(inputs, block="swaptions"):
    """In bp, rounded past any digit that a test gives."""
    quotes = inputs.market.quotes.blocks()[block]
    return {name.terms: round(1e4 * vol, 8) for name, vol in zip(quotes.names, quotes.vols, strict=True)}


def entries_of(desk, content, name="book.csv", tags=()):
    return Book.read([desk.write(name, content)], {}, tags).entries


def said(problems):
    return "\n".join(map(str, problems))


def workbook(desk, sheets, name="book.xlsx", formats=(), merged=(), edits=()):
    """`edits` replaces bytes in the saved XML, for what openpyxl itself cannot write."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for place, number_format in formats:
            sheet[place].number_format = number_format
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(desk.folder / "unedited.xlsx")
    with zipfile.ZipFile(desk.folder / "unedited.xlsx") as source, zipfile.ZipFile(desk.folder / name, "w") as edited:
        for member in source.namelist():
            content = source.read(member).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            for old, new in edits:
                content = content.replace(old, new)
            edited.writestr(member, content)
    return desk.folder / name
