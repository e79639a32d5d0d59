# ruff: noqa
# FORWARD
from lmmcli.pricing.market_fit import *
