# ruff: noqa
# FORWARD
from lmmcli.market.dates.schedule import *
