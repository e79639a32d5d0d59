# ruff: noqa
# FORWARD
from lmmcli.products.product import *
