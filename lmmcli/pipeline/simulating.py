# ruff: noqa
# FORWARD
from lmmcli.pipeline.commands.simulate import *
