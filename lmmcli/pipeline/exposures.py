# ruff: noqa
# FORWARD
from lmmcli.pipeline.commands.exposure import *
