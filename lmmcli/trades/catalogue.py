"""Every kind of deal, as one union that a `type` key chooses from."""

from typing import Any

from lmmcli.parsing import fields as f
from lmmcli.trades.caps import Cap, CmsCap, CmsSpreadOption, Collar, DigitalCap, FlexiCap, RatchetCap, RatchetFloater
from lmmcli.trades.cross_currency import CrossCurrencySwap
from lmmcli.trades.futures import Future
from lmmcli.trades.fx import FxForward, FxOption, QuantoCap
from lmmcli.trades.notes import Note, TargetRedemptionNote
from lmmcli.trades.single_flows import Fra, Payment
from lmmcli.trades.swaps import Swap
from lmmcli.trades.swaptions import BermudanSwaption, Swaption

AnyDeal: Any = f.one_of(
    *(Cap, Swap, Swaption, BermudanSwaption, Note, TargetRedemptionNote, DigitalCap, CmsCap, CmsSpreadOption),
    *(RatchetCap, FlexiCap, RatchetFloater, Future, FxForward, FxOption, CrossCurrencySwap, QuantoCap),
    *(Collar, Fra, Payment),
)
