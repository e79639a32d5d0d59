"""The keys beside a formula, which a coupon and `ends_when` share; and what a deal's formulas say."""

from lmmcli.parsing import fields as f
from lmmcli.parsing.formula import meaning
from lmmcli.products.formula.tree import WEEKLY
from lmmcli.trades.legs import Terms


class FormulaKeys(Terms):
    let: meaning.Let | None = None
    """Names for the formula to use: each a number, numbers by date, or another formula."""
    in_arrears: f.Flag = False
    """Whether its rates fix before each period's end, and not its start."""
    observe_every: f.Length = WEEKLY
    """For `share` and `average`: from the period's start, each observation holding until the next."""
    initial: f.Rate | None = None
    """What `previous` is in the deal's first period."""

    def names(self, *key: str | int) -> meaning.Names:
        """`key` is this block's own, for the faults."""
        return {name.lower(): ((*key, "let", name), given) for name, given in (self.let or {}).items()}
