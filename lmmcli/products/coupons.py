# ruff: noqa
# FORWARD
from lmmcli.products.rates.coupons import *
