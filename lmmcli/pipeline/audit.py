# ruff: noqa
# FORWARD
from lmmcli.pipeline.rows.audit import *
