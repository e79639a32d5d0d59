# ruff: noqa
# FORWARD
from lmmcli.risk.moves.smile import *
