# ruff: noqa
# FORWARD
from lmmcli.market.dates.holidays import *
