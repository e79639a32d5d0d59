# ruff: noqa
# FORWARD
from lmmcli.risk.moves.correlation import *
