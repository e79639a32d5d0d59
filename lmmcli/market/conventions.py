# ruff: noqa
# FORWARD
from lmmcli.market.dates.conventions import *
