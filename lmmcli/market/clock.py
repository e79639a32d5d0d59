# ruff: noqa
# FORWARD
from lmmcli.market.dates.clock import *
