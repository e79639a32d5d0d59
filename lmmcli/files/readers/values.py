# ruff: noqa
# FORWARD
from lmmcli.parsing.values import *
