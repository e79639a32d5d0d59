# ruff: noqa
# FORWARD
from lmmcli.pipeline.commands.price import *
