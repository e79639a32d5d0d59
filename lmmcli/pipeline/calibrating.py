# ruff: noqa
# FORWARD
from lmmcli.pipeline.commands.calibrate import *
