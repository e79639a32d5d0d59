"""The keys beside a formula, which a coupon and `ends_when` share; and what a deal's formulas say."""

from lmmcli.parsing import fields as f
from lmmcli.parsing.formula import meaning
from lmmcli.products.formula.tree import WEEKLY, Node, Settings
from lmmcli.trades.legs import Terms
from lmmcli.wording import counted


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


def said(tree: Node, settings: Settings) -> str:
    """What a formula observes and remembers, in words."""
    parts = []
    if tree.fixes:
        parts.append(f"{', '.join(map(str, tree.fixes))} once a period{', in arrears' * settings.in_arrears}")
    if tree.watches:
        parts.append(f"{', '.join(map(str, tree.watches))} every {settings.observe_every}")
    remembered = " and ".join(f"`{name}`" for name in tree.remembers if name != "rate")
    if "rate" in tree.remembers:
        parts.append("the coupon's `rate`")
    jumps = sum(node.op in (">", ">=") for node in tree.walk())
    observed = ", and ".join(parts)
    return f"observes {observed or 'nothing'}; remembers {remembered or 'nothing'}; has {counted(jumps, 'jump')}"
