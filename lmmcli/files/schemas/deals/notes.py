# ruff: noqa
# FORWARD
from lmmcli.trades.notes import *
