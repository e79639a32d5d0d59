# ruff: noqa
# FORWARD
from lmmcli.trades.terms import *
