# ruff: noqa
# FORWARD
from lmmcli.calibration.quotes.baskets import *
