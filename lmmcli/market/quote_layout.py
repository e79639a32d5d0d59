# ruff: noqa
# FORWARD
from lmmcli.market.vols.cap_layout import *
