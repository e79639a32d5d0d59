# ruff: noqa
# FORWARD
from lmmcli.risk.moves.bumps import *
