# ruff: noqa
# FORWARD
from lmmcli.results.prices import *
