# ruff: noqa
# FORWARD
from lmmcli.market.dates.tenor import *
