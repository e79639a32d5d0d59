# ruff: noqa
# FORWARD
from lmmcli.market.market import *
