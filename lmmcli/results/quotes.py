# ruff: noqa
# FORWARD
from lmmcli.results.fit import *
