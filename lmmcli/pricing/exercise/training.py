# ruff: noqa
# FORWARD
from lmmcli.pricing.training import *
