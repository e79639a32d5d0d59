# ruff: noqa
# FORWARD
from lmmcli.products.bonds.target import *
