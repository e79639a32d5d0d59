# ruff: noqa
# FORWARD
from lmmcli.parsing.spelling import *
