# ruff: noqa
# FORWARD
from lmmcli.products.rates.held_options import *
