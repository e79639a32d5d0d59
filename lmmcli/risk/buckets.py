# ruff: noqa
# FORWARD
from lmmcli.risk.moves.buckets import *
