# ruff: noqa
# FORWARD
from lmmcli.pricing.checks.price import *
