# ruff: noqa
# FORWARD
from lmmcli.trades.exercise import *
