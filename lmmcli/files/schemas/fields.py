# ruff: noqa
# FORWARD
from lmmcli.parsing.fields import *
