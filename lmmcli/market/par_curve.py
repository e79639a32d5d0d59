# ruff: noqa
# FORWARD
from lmmcli.market.curves.par_curve import *
