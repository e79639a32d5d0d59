"""The keys beside a formula, which a coupon and `ends_when` share."""

from abc import abstractmethod
from typing import ClassVar, Self

from pydantic import ValidationInfo, model_validator

from lmmcli.errors import Key
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing import fields as f
from lmmcli.parsing.formula import meaning
from lmmcli.parsing.formula.grammar import Formula
from lmmcli.products.formula.tree import Node
from lmmcli.trades.legs import Terms


class FormulaTerms(Terms):
    let: meaning.Let | None = None
    """Names for the formula to use: each a number, numbers by date, or another formula."""
    in_arrears: f.Flag = False
    """Whether its rates fix before each period's end, and not its start."""
    observe_every: f.Length = Tenor(days=7)
    """For `share` and `average`: from the period's start, each observation holding until the next."""
    initial: f.Rate | None = None
    """What `previous` is in the deal's first period."""

    kind: ClassVar[meaning.Kind]

    @property
    @abstractmethod
    def written(self) -> tuple[str, Formula]:
        """The formula, after its key."""

    @property
    def tree(self) -> Node:
        key, formula = self.written
        return meaning.written_out(formula, (key,), self.let or {}, self.kind)

    @model_validator(mode="after")
    def _means_something(self, info: ValidationInfo) -> Self:
        key, formula = self.written
        formulas: dict[Key, object] = {("let", name): given for name, given in (self.let or {}).items()}
        meaning.note_rates(self.tree, formulas | {(key,): formula}, info.context or {})
        return self
