"""Which model a deal is priced in: a stored one while that is up to date, or else one fitted in memory."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import CalibrationError, InputError, Message
from lmmcli.files.archive import Archive
from lmmcli.files.inputs import Input
from lmmcli.files.markets import parameters_beside
from lmmcli.files.model_blocks import fitted_blocks
from lmmcli.files.parameter_files import ParameterFile
from lmmcli.files.schemas.runs import DealFileHead
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import monitor
from lmmcli.pricing.market_fit import default_notes, stored_warnings
from lmmcli.products.closed_form_terms import SwaptionTerms
from lmmcli.runtime.runner import Runner


class MarketModels:
    """The models that one run uses on one market. Each is found once, and so is each failure."""

    def __init__(self, source: MarketSource, runner: Runner, archive: Archive | None = None) -> None:
        self.source = source
        self.runner = runner
        self.archive = archive
        self.notes: list[str] = []  # of the defaults that the models have
        self.warnings: list[Message] = []
        self._models: dict[tuple[str, int], PricingModel | InputError | CalibrationError] = {}
        self._coterminals: list[SwaptionTerms | None] = []  # kept alive, so that no id in those keys is used again

    def calibrated(
        self, head: DealFileHead | None = None, deal_file: Input | None = None, coterminals: SwaptionTerms | None = None
    ) -> PricingModel:
        """The market's own fit, or the one that a deal file asks for, perhaps to one deal's co-terminals."""
        replaced_keys = _replaced_keys(head)
        key = (replaced_keys, id(coterminals))
        if key not in self._models:
            self._coterminals.append(coterminals)
            try:
                if replaced_keys or coterminals is not None:
                    calibrated = self._fitted_for(head, deal_file, coterminals)
                else:
                    calibrated = self._markets_own()
                self._check_archive(calibrated)
                self._models[key] = calibrated
            except (InputError, CalibrationError) as error:
                self._models[key] = error
        model_or_error = self._models[key]
        if isinstance(model_or_error, Exception):
            raise model_or_error.with_traceback(None)
        return model_or_error

    def _markets_own(self) -> PricingModel:
        """An archive brings its model, since a later version need not calibrate to the same digits."""
        if self.archive:
            self._check_archive()
            grids = (currency.market.grid for currency in self.source.inputs.currencies.values())
            self._warn(self.archive.grid_warnings(grids))
            return self._read(self.source.stored or self._beside("using the archive's") or self.archive.parameters)
        if stored := self.source.stored or self._beside("calibrating in memory"):
            return self._read(stored)
        return self._fit(self.source.home.spec, None)

    def _beside(self, otherwise: str) -> ParameterFile | None:
        """The parameter file beside a market file, only while it was made from these very inputs."""
        source = self.source
        if not isinstance(source.path, Path):
            return None
        path = parameters_beside(source.path)
        if not os.path.isfile(path):
            has_quotes = bool(source.home.market.quotes.blocks())
            monitor().say("note" if has_quotes else "detail", f"{source.path} has no parameter file; {otherwise}")
            return None
        try:
            stored = ParameterFile.of(Input.read(path))
            if stored.contents.fingerprint == source.fingerprint:
                stored.calibrated(source.inputs)
                monitor().say("detail", f"using the parameters in {path}")
                return stored
            monitor().say("note", f"{path} is stale: the market has changed since; {otherwise}")
        except InputError as error:
            message = f"{path} cannot be used ({error.problems[0].message}); {otherwise}"
            monitor().say("warning", Message("unusable-parameter-file", message))
        return None

    def _read(self, stored: ParameterFile) -> PricingModel:
        calibrated = stored.calibrated(self.source.inputs)
        self._note(default_notes(calibrated))
        self._warn(stored.warnings)
        asked = {side: currency.spec for side, currency in self.source.inputs.currencies.items()}
        self._warn(stored_warnings(calibrated, asked))
        if self.archive is None or stored is not self.archive.parameters:
            self._warn(stored.edit_warnings(calibrated))
        return calibrated

    def _fitted_for(
        self, head: DealFileHead | None, deal_file: Input | None, coterminals: SwaptionTerms | None
    ) -> PricingModel:
        asker = deal_file.path if deal_file else "a deal"
        monitor().say("detail" if coterminals else "note", f"calibrating {self.source.path} in memory, as {asker} asks")
        return self._fit(replace(self.source.spec(head, deal_file), deal=coterminals), deal_file)

    def _fit(self, spec: CalibrationSpec, deal_file: Input | None) -> PricingModel:
        fitted = self.source.calibrate(self.runner, spec, deal_file)
        self._note(default_notes(fitted.calibrated))
        for note in fitted.notes:
            if note not in self.notes:
                monitor().say("detail", f"{self.source.path}: {note}")
        self._warn(fitted.warnings)
        return fitted.calibrated

    def _check_archive(self, calibrated: PricingModel | None = None) -> None:
        """An archive's paths must come from this market, and from this model if one is given."""
        if self.archive is None:
            return
        archived = self.archive.parameters
        if archived.contents.fingerprint != self.source.fingerprint:
            owner = f"another market than {self.source.path} as it is now"
        elif calibrated and fitted_blocks(calibrated) != fitted_blocks(archived.calibrated(self.source.inputs)):
            owner = f"other parameters than these deals' on {self.source.path}"
        else:
            return
        message = f"the archive belongs to {owner}; write it again with `lmm simulate`"
        raise InputError([Message("archive-mismatch", message, str(self.archive.path))])

    def _note(self, notes: list[str]) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                monitor().say("note", f"{self.source.path}: {note}")

    def _warn(self, warnings: Iterable[Message]) -> None:
        for warning in warnings:
            if str(warning) not in map(str, self.warnings):  # an old parameter file has the same words, but no code
                self.warnings.append(warning)
                monitor().say("warning", warning.about(str(self.source.path)))


def _replaced_keys(head: DealFileHead | None) -> str:
    """Text that is equal for deal files that ask for the same fit, and empty for those that ask for none."""
    blocks = [block for block in (head.model, head.calibration) if block] if head else []
    return " ".join(f"{key}={value!r}" for block in blocks for key, value in block if key in block.model_fields_set)
