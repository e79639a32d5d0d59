# ruff: noqa
# FORWARD
from lmmcli.market.curves.curve import *
