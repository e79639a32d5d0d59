# ruff: noqa
# FORWARD
from lmmcli.report.commands import *
