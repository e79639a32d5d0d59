"""All that is found out about one deal as a run goes on."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from lmmcli.errors import CalibrationError, InputError, Invalid
from lmmcli.files.book_entries import BookEntry
from lmmcli.pricing.closed_forms import BlackValue
from lmmcli.pricing.solve import Oas
from lmmcli.pricing.valuation import Valuation
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.product import Product
from lmmcli.risk.aggregation import Ladders
from lmmcli.risk.sensitivities import Sensitivities
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import scaled


@dataclass(eq=False)
class DealResult:
    """Amounts are to the deal's holder; `position` turns them to ours."""

    entry: BookEntry
    error: InputError | CalibrationError | None = None
    warnings: list[str] = field(default_factory=list)
    market: str = ""  # its file
    currency: str | None = None
    product: Product | None = None
    run: int = 0  # the place of its batch
    rule_name: str = ""
    valuation: Valuation | None = None
    black: BlackValue = field(default_factory=BlackValue)
    premium: float = 0.0  # today's value of what is still to be paid, which the price includes
    at_spread: Callable[[float], Product] | None = None  # of a note: the same at another credit spread
    oas: Oas | None = None
    gap: Estimate | None = None  # of the dual bound
    bdt_price: float | None = None
    bdt_note: str | None = None  # why there is no such price
    risk: Sensitivities | None = None  # its gamma and theta
    ladders: Ladders | None = None  # its other Greeks, signed by our position
    groups_risk: Sensitivities | None = None  # those of its whole group in its batch, on one deal of that
    scenarios: dict[str, Estimate | str] = field(default_factory=dict)  # the change in price, or why there is none

    @property
    def position(self) -> float:
        """One where we are long, and minus one where short."""
        return -1.0 if self.entry.deal and self.entry.deal.position == "short" else 1.0

    def ours(self, estimate: Estimate) -> Estimate:
        return scaled(estimate, self.position)

    @property
    def is_money(self) -> bool:
        """Whether it has a price that can go into a total. A future's quote cannot."""
        terms = self.product and self.product.closed_form
        return self.error is None and not (isinstance(terms, FutureTerms) and terms.quoted)

    @property
    def out_of_memory(self) -> str:
        return f"{self.entry.id} ran out of memory; use fewer threads, training paths or `factors`"

    def fail(self, message: str) -> None:
        """A deal keeps its first failure."""
        assert self.entry.source is not None
        self.error = self.error or self.entry.source.error(message, "deals", self.entry.place)

    def let_go(self) -> None:
        """Of all that is large, once its row has been made."""
        self.product = None
        self.valuation = None
        self.black = BlackValue()
        self.ladders = None

    def go_without_bdt_price(self, reason: str) -> None:
        self.bdt_note = reason
        self.warnings.append(f"no BDT price: {reason}")


@contextmanager
def failing(deals: Sequence[DealResult]) -> Iterator[None]:
    """What cannot be computed fails these deals, and no others. A lack of memory is blamed only on a deal alone."""
    try:
        yield
    except (Invalid, CalibrationError) as error:
        for deal in deals:
            deal.fail(str(error))
    except MemoryError:
        if len(deals) > 1:
            raise
        for deal in deals:
            deal.fail(deal.out_of_memory)


def each_alone_if_need_be(deals: Sequence[DealResult], work: Callable[[Sequence[DealResult]], None]) -> None:
    """Do the work on these deals together. Without the memory for that, undo it and do each half of them apart.

    So only a deal that runs out of memory by itself fails.
    """
    before = [replace(deal, warnings=list(deal.warnings), scenarios=dict(deal.scenarios)) for deal in deals]
    with suppress(MemoryError):
        with failing(deals):
            work(deals)
        return
    for deal, earlier in zip(deals, before, strict=True):
        vars(deal).update(vars(earlier))
    half = len(deals) // 2
    each_alone_if_need_be(deals[:half], work)
    each_alone_if_need_be(deals[half:], work)
