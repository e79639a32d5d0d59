# ruff: noqa
# FORWARD
from lmmcli.market.curves.given_curves import *
