# ruff: noqa
# FORWARD
from lmmcli.market.dates.rolls import *
