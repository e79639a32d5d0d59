"""A deal as a run sees it, and how its failure is kept to itself."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

from lmmcli.errors import CalibrationError, InputError, Invalid, Message, message_of
from lmmcli.files.book_entries import BookEntry
from lmmcli.runtime.workers import WorkerDied

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class BookDeal:
    """An entry of the book, with where it is priced and what has been said of it so far."""

    entry: BookEntry
    place: int  # in the book
    market: str = ""  # its file
    currency: str | None = None
    run: int = 0  # the place of its batch
    warnings: tuple[Message, ...] = ()
    error: InputError | CalibrationError | None = None

    @property
    def id(self) -> str:
        return self.entry.id

    @property
    def position(self) -> float:
        """One where we are long, and minus one where short."""
        return -1.0 if self.entry.deal and self.entry.deal.position == "short" else 1.0

    @property
    def problems(self) -> tuple[Message, ...]:
        """Its error, as messages."""
        if isinstance(self.error, InputError):
            return self.error.problems
        return (message_of(self.error),) if self.error else ()

    def group(self, names: Sequence[str]) -> tuple[str, ...]:
        """Its value of each name in `--group-by`, which is empty if it has no such tag."""
        entry = self.entry
        built_in = {"type": entry.type, "currency": self.currency, "market": self.market, "file": str(entry.file)}
        return tuple(built_in.get(name) or entry.tags.get(name, "") for name in names)

    def warned(self, warnings: Iterable[Message]) -> "BookDeal":
        return replace(self, warnings=(*self.warnings, *warnings))

    def failed(self, failure: Message) -> "BookDeal":
        """The deal with this error, at its own file and line. It keeps its first failure."""
        if self.error:
            return self
        assert self.entry.source is not None
        return replace(self, error=self.entry.source.error(str(failure), "deals", self.entry.place, code=failure.code))


@dataclass(frozen=True)
class Strictness:
    """Which warnings fail a deal."""

    own: bool = False  # the deal's, or its netting set's
    markets: bool = False
    allowed: frozenset[str] = frozenset()  # codes

    def unallowed(self, warnings: Iterable[Message]) -> list[Message]:
        return [warning for warning in warnings if warning.code not in self.allowed]

    def fails(self, warnings: Sequence[Message]) -> bool:
        return self.own and bool(self.unallowed(warnings))

    def failure(self, subject: str, warnings: Sequence[Message]) -> Message:
        return Message(
            "strict", f"{subject} fails under --strict: {'. Also, '.join(map(str, self.unallowed(warnings)))}"
        )


class Named(Protocol):
    @property
    def id(self) -> str: ...


Member = TypeVar("Member", bound=Named)


@contextmanager
def memory_blamed_on(deal: Named) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        message = f"{deal.id} ran out of memory; use fewer threads, training paths or `factors`"
        raise Invalid(message, code="out-of-memory") from None
    except WorkerDied:
        raise Invalid(killed_worker(deal).message, code="worker-died") from None


def killed_worker(deal: Named) -> Message:
    return Message(
        "worker-died",
        f"a worker died each time that it was given {deal.id}, most likely for lack of memory; use fewer threads, "
        "training paths or `factors`",
    )


def attempted(work: Callable[[], Found]) -> Found | Message:
    """What the work returns, or why it cannot be done."""
    try:
        return work()
    except (Invalid, CalibrationError) as error:
        return message_of(error)


def alone(deal: Member, work: Callable[[Member], Found]) -> Found | Message:
    """What the work returns for one deal, or why that fails. A lack of memory is then its own fault too."""

    def blamed() -> Found:
        with memory_blamed_on(deal):
            return work(deal)

    return attempted(blamed)


def together(
    deals: Sequence[Member], work: Callable[[Sequence[Member]], Found]
) -> list[tuple[Sequence[Member], Found | Message]]:
    """The work done on all these deals at once or, without the memory for that, on each half of them apart.

    Each part comes with what was found. So only a deal that by itself runs out of memory, or kills a worker, fails.
    """
    if len(deals) <= 1:
        return [([deal], alone(deal, lambda only: work([only]))) for deal in deals]
    with suppress(MemoryError, WorkerDied):
        return [(deals, attempted(lambda: work(deals)))]
    half = len(deals) // 2
    return together(deals[:half], work) + together(deals[half:], work)
