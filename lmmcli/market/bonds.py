# ruff: noqa
# FORWARD
from lmmcli.market.curves.bonds import *
