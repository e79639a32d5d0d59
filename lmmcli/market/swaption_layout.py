# ruff: noqa
# FORWARD
from lmmcli.market.vols.swaption_layout import *
