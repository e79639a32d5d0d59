# ruff: noqa
# mypy: ignore-errors
# FORWARD: join the pieces of lmmcli.report.formats.json and lmmcli.report.formats.csv
from lmmcli.report.formats.csv import csv_pieces
from lmmcli.report.formats.json import json_pieces

as_json = lambda result: "".join(json_pieces(result))
as_csv = lambda result: "".join(csv_pieces(result))
