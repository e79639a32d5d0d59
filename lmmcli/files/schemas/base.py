# ruff: noqa
# FORWARD
from lmmcli.parsing.base import *
