# ruff: noqa
# FORWARD
from lmmcli.runtime.runner import *
