"""`lmm exposure`: the profiles of a book's netting sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lmmcli.errors import InputError, Message
from lmmcli.files.credit_files import CreditSource
from lmmcli.files.readers.text import FileOrData
from lmmcli.pipeline.arguments import PATH_SETTINGS, checked_settings
from lmmcli.pipeline.batch import Analytics, PricingBatch
from lmmcli.pipeline.book import (
    BookRequest,
    book_record,
    failed_by_warnings,
    judged,
    plan_book,
    price_book,
    read_book,
)
from lmmcli.pipeline.costs import exposure_cost
from lmmcli.pipeline.exposure_batch import ExposureBatch, SetFigures, on_shared_paths
from lmmcli.pipeline.monitor import announce
from lmmcli.pipeline.netting_sets import BookSet, doubtful_names, in_book_order, netting_sets_of, unneeded
from lmmcli.pipeline.planning import BatchPlanner
from lmmcli.pipeline.resolving import MarketFiles
from lmmcli.pipeline.rows.audit import made_by
from lmmcli.pipeline.rows.exposure import set_row
from lmmcli.pipeline.running import running
from lmmcli.results.exposure import ExposureResult

SETTINGS = (*PATH_SETTINGS, "training_paths", "exercise_rule")


@dataclass(frozen=True, kw_only=True)
class ExposureRequest(BookRequest):
    """The arguments of `lmmcli.exposure`."""

    credit: FileOrData | None = None

    @property
    def seconds_a_path(self) -> float:
        return 5 * super().seconds_a_path


def run_exposure(request: ExposureRequest) -> ExposureResult:
    flags = checked_settings(request.simulation, SETTINGS)
    credit = CreditSource.read(request.credit) if request.credit else CreditSource()
    book = read_book(request)
    strictness = request.strictness
    cpu_work = ["exposure"]
    with running(request.threads, request.scheduler, request.device) as runner:
        planner = BatchPlanner(markets=MarketFiles(request.market, request.replaced), flags=flags, runner=runner)
        deals, batches, files, market_warnings = plan_book(request, book, planner, credit.files, cpu_work)
        sets = netting_sets_of(failed_by_warnings(deals, strictness), credit)
        warnings = [*book.warnings, *credit.warnings, *doubtful_names(sets, credit), *market_warnings]
        if any(batch.valuer.method.target_error for batch in batches):
            message = "`target_error` is for prices, and exposure keeps to `paths`; give --paths for more"
            warnings.append(Message("unused-target-error", message))
        sets = [on_shared_paths(each, batches) for each in sets]
        exposure_batches = ExposureBatch.of(sets, batches, credit)
        warnings += _curve_warnings(exposure_batches, sets)
        announce(warnings)

        runner.expect(
            sum(2 * exposure_cost(deal.simulated, each.valuer).own for each in batches for deal in each.deals)
        )
        deals = in_book_order(deal for each in sets for deal in each.deals)
        deals, priced, _ = price_book(deals, map(_for_exposure, batches), Analytics())
        sets = [each.with_deals(deals) for each in sets]
        figures = {each.place: SetFigures() for each in sets}
        for batch in exposure_batches:
            figures |= batch.measure(sets, priced)
    deals = in_book_order(deal for each in sets for deal in figures[each.place].applied_to(each.deals))
    deals = judged(deals, planner, strictness)

    record = book_record(planner, files, warnings, cpu_work)
    return {
        **made_by(),
        "command": "exposure",
        "netting_sets": [
            set_row(each.with_deals(deals), figures[each.place], record["runs"], strictness) for each in sets
        ],
        "quantile": credit.terms.quantile,
        **record,
    }


def _for_exposure(batch: PricingBatch) -> PricingBatch:
    """Pricing runs the checks of `price`, fits the exercise rules, and values the flows that a profile is held to."""
    return replace(batch, valuer=batch.valuer.with_method(target_error=None, detail=True))


def _curve_warnings(batches: Sequence[ExposureBatch], sets: Sequence[BookSet]) -> list[Message]:
    """Warnings of the faulty default curves that no set needs. Faults that fail every set are raised."""
    faults = {name: error for batch in batches for name, error in batch.curves.faults.items()}
    needed = {each.agreement.counterparty for each in sets}
    if faults and needed <= faults.keys():
        raise InputError(problem for error in faults.values() for problem in error.problems)
    return [unneeded(error) for name, error in faults.items() if name not in needed]
