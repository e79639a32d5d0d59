"""Each kind of deal, and the product it resolves to: one module for each family."""

from typing import Any

from lmmcli.files.schemas import fields as f
from lmmcli.files.schemas.deals.caps import (
    Cap,
    CmsCap,
    CmsSpreadOption,
    DigitalCap,
    FlexiCap,
    Future,
    RatchetCap,
    RatchetFloater,
)
from lmmcli.files.schemas.deals.fx import CrossCurrencySwap, FxForward, FxOption, QuantoCap
from lmmcli.files.schemas.deals.notes import Note, TargetRedemptionNote
from lmmcli.files.schemas.deals.swaps import BermudanSwaption, Swap, Swaption

AnyDeal: Any = f.one_of(
    *(Cap, Swap, Swaption, BermudanSwaption, Note, TargetRedemptionNote, DigitalCap, CmsCap, CmsSpreadOption),
    *(RatchetCap, FlexiCap, RatchetFloater, Future, FxForward, FxOption, CrossCurrencySwap, QuantoCap),
)
