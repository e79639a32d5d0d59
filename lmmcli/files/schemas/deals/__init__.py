# FORWARD
from lmmcli.trades.catalogue import AnyDeal as AnyDeal
