# ruff: noqa
# FORWARD
from lmmcli.pricing.linear_flows import *
