# ruff: noqa
# FORWARD
from lmmcli.parsing.readings import *
