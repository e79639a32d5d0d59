# ruff: noqa
# FORWARD
from lmmcli.market.curves.overnight_futures import *
