# ruff: noqa
# FORWARD
from lmmcli.products.rates.indexes import *
