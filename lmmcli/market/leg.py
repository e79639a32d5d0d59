# ruff: noqa
# FORWARD
from lmmcli.market.dates.leg import *
