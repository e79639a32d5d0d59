# ruff: noqa
# FORWARD
from lmmcli.parsing.amounts import *
