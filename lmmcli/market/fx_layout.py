# ruff: noqa
# FORWARD
from lmmcli.market.fx import *
