# ruff: noqa
# FORWARD
from lmmcli.pipeline.rows.quotes import *
