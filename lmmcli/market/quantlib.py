# ruff: noqa
# FORWARD
from lmmcli.market.dates.quantlib import *
