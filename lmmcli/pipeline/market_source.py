"""A market file, a parameter file or the result of `calibrate`, read once for each run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import CalibrationError, Invalid, Message
from lmmcli.files.inputs import Input
from lmmcli.files.markets import MarketInputs, OneCurrency, TwoCurrencies, fingerprint, resolve
from lmmcli.files.parameter_files import ParameterFile, is_parameter_file
from lmmcli.files.readers.text import FileOrData
from lmmcli.files.replacements import Replacements, head_with, resolved_with
from lmmcli.files.schemas.runs import DealFileHead
from lmmcli.pricing.market_fit import MarketFit, fit_currency, fit_exchange_rate
from lmmcli.runtime.runner import Runner
from lmmcli.trades.terms import Markets


@dataclass(frozen=True, eq=False)
class MarketSource:
    """A market as its file gives it. It can be calibrated, with each fault put down to the right file and line."""

    path: FileOrData
    inputs: MarketInputs
    stored: ParameterFile | None  # where the file is a parameter file
    files: dict[str, str]  # each file that was read, with its SHA-256
    is_result: bool  # whether it is the result of `calibrate`
    replaced: Replacements = field(default_factory=dict)  # keys that differ from the file's

    @staticmethod
    def read(path: FileOrData, replaced: Replacements | None = None) -> "MarketSource":
        return MarketSource.of(Input.read(path), replaced)

    @staticmethod
    def of(document: Input, replaced: Replacements | None = None) -> "MarketSource":
        """With keys `replaced`, a parameter file gives only its market, as its model was fitted to another."""
        path = document.path
        if is_result := {"format", "command"} <= document.data.keys():
            document = _as_parameter_file(document)
        stored = ParameterFile.of(document) if is_parameter_file(document) else None
        if replaced:
            market = replace(document, data=stored.contents.market, prefix=("market",)) if stored else document
            inputs = resolved_with(market, replaced)
            return MarketSource(path, inputs, None, dict(inputs.files), is_result, replaced)
        inputs = stored.inputs() if stored else resolve(document)
        return MarketSource(path=path, inputs=inputs, stored=stored, files=dict(inputs.files), is_result=is_result)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.inputs.data)

    @property
    def home(self) -> OneCurrency:
        return self.inputs.home

    @property
    def markets(self) -> Markets:
        return self.inputs.markets

    @property
    def warnings(self) -> list[Message]:
        """The warnings of its files' cells, each with its place."""
        return list(self.inputs.warnings)

    @property
    def valuation_date(self) -> str | None:
        day = self.home.schema.valuation_date
        return day.isoformat() if day else None

    def spec(self, head: DealFileHead | None, deal_file: Input | None) -> CalibrationSpec:
        """What the market asks of a calibration, with any keys that a deal file replaces."""
        if head is None or deal_file is None or not (head.model or head.calibration):
            return self.home.spec
        if len(self.inputs.currencies) > 1:
            key = "model" if head.model else "calibration"
            raise deal_file.error("with two currencies, set this in their market files", key, code="not-supported")
        if self.replaced:
            head = head_with(deal_file, self.replaced)
        with _blamed(self.home.source, deal_file):
            return self.home.spec_with(head.model, head.calibration)

    def calibrate(
        self, runner: Runner, home_spec: CalibrationSpec | None = None, deal_file: Input | None = None
    ) -> MarketFit:
        fits = []
        for currency in self.inputs.currencies.values():
            spec = home_spec if home_spec and currency is self.home else currency.spec
            with _blamed(currency.source, deal_file):
                fits.append(fit_currency(currency.market, spec, runner))
        if not isinstance(self.inputs, TwoCurrencies):
            return fits[0]
        domestic, foreign = fits
        with _blamed(self.inputs.source):
            return fit_exchange_rate(domestic, foreign, self.inputs.fx, self.inputs.spec, runner)


def _as_parameter_file(document: Input) -> Input:
    """The result of `calibrate` holds a parameter file, as its `model` and what it has `stored`."""
    stored = document.data.get("stored")
    if not isinstance(stored, dict):
        raise document.error("this result holds no market; give the whole result of `calibrate`", code="bad-usage")
    return replace(document, data=stored | {"model": document.data.get("model")})


@contextmanager
def _blamed(market_file: Input, deal_file: Input | None = None) -> Iterator[None]:
    """A fault lies in the deal file if that replaced the key, and otherwise in the market's."""
    try:
        yield
    except Invalid as error:
        names = [part for part in error.key[:2] if isinstance(part, str)]
        can_be_replaced = names[:1] in (["model"], ["calibration"])
        if deal_file is not None and can_be_replaced and deal_file.get(*names) is not None:
            raise deal_file.error(str(error), *error.key, code=error.code) from None
        raise market_file.error(str(error), *error.key, code=error.code) from None
    except CalibrationError as error:
        raise CalibrationError(f"{market_file.path}: {error}") from None
