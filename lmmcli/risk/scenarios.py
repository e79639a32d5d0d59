# ruff: noqa
# FORWARD
from lmmcli.risk.moves.scenarios import *
