# ruff: noqa
# FORWARD
from lmmcli.pipeline.arguments import *
