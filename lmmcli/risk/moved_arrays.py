# ruff: noqa
# FORWARD
from lmmcli.risk.moves.arrays import *
