# ruff: noqa
# FORWARD
from lmmcli.market.vols.caplets import *
