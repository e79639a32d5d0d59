# ruff: noqa
# FORWARD
from lmmcli.market.vols.quotes import *
