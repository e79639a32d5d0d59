"""The parameter file: a market's inputs, the model fitted to them, and the fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.diagnostics.defaults_taken import spec_of_stored
from lmmcli.calibration.diagnostics.stored_models import sign_of_editing
from lmmcli.calibration.fitting.methods import check_random_levels
from lmmcli.codes import Code
from lmmcli.errors import InputError, Invalid, Message
from lmmcli.files.atomic import whole_file
from lmmcli.files.inputs import Input
from lmmcli.files.markets import MarketInputs, OneCurrency, fingerprint, resolve
from lmmcli.files.model_blocks import fitted_blocks
from lmmcli.files.schemas.model import CalibrationBlock, ModelBlock, build_spec
from lmmcli.market.vols.quotes import CurrencySide
from lmmcli.model.fx import FxParameters
from lmmcli.parsing import fields as f
from lmmcli.version import __version__

FORMAT_WITH_CODES = 3
"""The format of a file that has warnings, and so their `codes`. Any other file has its dynamics' `file_format`: the
earliest that can hold it, since a reader refuses a key that it does not know."""

FORMATS = (1, 2, FORMAT_WITH_CODES)
"""The formats of parameter files and archives that can be read."""

_HEADING = "# Written by lmm calibrate. `model` is fitted to `market`, whose tables are written in.\n"
_SEAL = "# The model as fitted: "
"""The start of the line that holds the model's fingerprint. It is a comment,
since a reader of format 1 refuses a key that it does not know."""


class _Dumper(yaml.SafeDumper):
    """Writes text as it was typed, unquoted, and rows of numbers on a line."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


class _Typed(str):
    """A scalar of the market file."""


_Dumper.add_representer(_Typed, lambda dumper, text: dumper.represent_scalar(_tag_of(dumper, text), str(text)))


def _tag_of(dumper: Any, text: str) -> str:
    tag = str(dumper.resolve(yaml.ScalarNode, text, (True, False)))
    return tag if tag.endswith((":int", ":float", ":bool", ":timestamp")) else "tag:yaml.org,2002:str"


def _as_typed(data: Any) -> Any:
    if isinstance(data, dict):
        return {_as_typed(key): _as_typed(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_as_typed(entry) for entry in data]
    return _Typed(data) if isinstance(data, str) else data


def as_text(data: Any) -> Any:
    """What `contents` gives, as it is read back from a file: every scalar is text."""
    if isinstance(data, dict):
        return {key: as_text(value) for key, value in data.items()}
    if isinstance(data, list):
        return [as_text(entry) for entry in data]
    return None if data is None else str(data)


def model_fingerprint(calibrated: PricingModel) -> str:
    return fingerprint(fitted_blocks(calibrated))


def contents(
    inputs: MarketInputs, calibrated: PricingModel, fit: list[dict[str, Any]], warnings: Sequence[Message]
) -> dict[str, Any]:
    """The file as plain data. `warnings` are the fit's."""
    by_key = {"warnings": warnings, "input_warnings": inputs.warnings}
    texts = {key: list(map(str, messages)) for key, messages in by_key.items() if messages}
    codes = {key: [message.code for message in by_key[key]] for key in texts}
    first_format = max(currency.dynamics.file_format for currency in by_side(calibrated).values())
    return {
        "format": max(first_format, FORMAT_WITH_CODES) if codes else first_format,
        "version": __version__,
        "fingerprint": fingerprint(inputs.data),
        "model": fitted_blocks(calibrated),
        "corrections": _corrections(calibrated),
        "warnings": [],
        **texts,
        **({"codes": codes} if codes else {}),
        "fit": [
            {key: row[key] for key in ("label", "role", "market_vol", "model_vol")} for row in fit if _is_kept(row)
        ],
        "market": inputs.data,
    }


def _corrections(calibrated: PricingModel) -> dict[str, dict[str, float]]:
    corrections: dict[str, Mapping[str, float]]
    corrections = {side or "domestic": currency.spec.corrections for side, currency in by_side(calibrated).items()}
    if isinstance(calibrated, CrossCurrencyModel):
        corrections["fx"] = calibrated.spec.corrections
    return {side: dict(by_label) for side, by_label in corrections.items() if by_label}


def _is_kept(row: dict[str, Any]) -> bool:
    """Whether to store a quote. A cube has many strikes that no fit uses, which would only slow the reading."""
    return row["role"] != "smile" or bool(row["weight"])


def write(path: Path, stored: dict[str, Any]) -> None:
    text = yaml.dump(
        stored | {"model": _as_typed(stored["model"]), "market": _as_typed(stored["market"])},
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        width=120,
        allow_unicode=True,
    )
    with whole_file(path) as file:
        file.write(f"{_HEADING}{_SEAL}{fingerprint(stored['model'])}\n{text}".encode())


class _Fx(f.Schema):
    until: list[f.Number]
    vols: f.Some[f.NotNegative]
    shift: f.Number


def _recorded_vols(fit: list[Any]) -> dict[str, float]:
    """The model's vol for each quote, by label. A row that has none is passed over."""
    vols = {}
    for row in fit:
        with suppress(KeyError, TypeError, ValueError):
            vols[row["label"]] = float(row["model_vol"])
    return vols


class _Parameters(f.Schema):
    format: f.Whole
    version: f.Text
    fingerprint: f.Text
    model: dict[str, Any]
    corrections: dict[str, dict[str, f.Number]]
    warnings: list[f.Text]
    input_warnings: list[f.Text] | None = None  # kept, since the tables that they are about are not read again
    codes: dict[str, list[Code]] | None = None  # of each of the two lists of warnings, by its key
    fit: list[Any]
    market: dict[str, Any]


def _with_codes(source: Input, stored: _Parameters, key: str, texts: list[str]) -> list[Message]:
    """The warnings under `key`. A file of format 1 or 2 does not say what kind each is."""
    if stored.codes is None:
        return [Message("stored-warning", text) for text in texts]
    codes = stored.codes.get(key, [])
    if len(codes) != len(texts):
        raise source.error(f"these are not one for each of `{key}`; run `lmm calibrate` again", "codes", key)
    return list(map(Message, codes, texts))


def is_parameter_file(source: Input) -> bool:
    return "format" in source.data and "deals" not in source.data


@dataclass(frozen=True, eq=False)
class ParameterFile:
    """A parameter file that has been read, and whose market is the one that its fingerprint names."""

    source: Input
    contents: _Parameters
    warnings: list[Message]  # the fit's
    input_warnings: list[Message]

    @staticmethod
    def of(source: Input) -> "ParameterFile":
        if source.data.get("format") not in [str(number) for number in FORMATS]:
            message = (
                f"this lmm reads parameter files up to format {FORMATS[-1]}; upgrade it, or run `lmm calibrate` again"
            )
            raise InputError([source.problem(message, ("format",))])
        checked = source.check(_Parameters.model_validate)
        if fingerprint(checked.market) != checked.fingerprint:
            message = (
                "this is not the market that the model was fitted to; edit the market file and run `lmm "
                "calibrate` instead"
            )
            if not isinstance(source.path, Path):
                message += ". If this result was saved and read back, keep its keys in their order"
            raise InputError([source.problem(message, ("market",))])
        warnings = _with_codes(source, checked, "warnings", checked.warnings)
        input_warnings = _with_codes(source, checked, "input_warnings", checked.input_warnings or [])
        return ParameterFile(source, checked, warnings, input_warnings)

    def inputs(self) -> MarketInputs:
        inputs = resolve(replace(self.source, data=self.contents.market, prefix=("market",), is_stored=True))
        return replace(inputs, warnings=tuple(self.input_warnings)) if self.input_warnings else inputs

    def _currency(self, inputs: OneCurrency, side: CurrencySide) -> CalibratedModel:
        key = ("model", side) if side else ("model",)
        data = self.contents.model.get(side) if side else self.contents.model
        block = self.source.check(ModelBlock.model_validate, data, *key, trusted=True)
        market = inputs.market
        try:
            parameters = build_spec(block, CalibrationBlock.model_construct(method="none"), market).given_parameters()
            check_random_levels(market, parameters)
        except Invalid as error:
            raise InputError([self.source.problem(str(error), (*key, *error.key[1:]))]) from None
        corrections = self.contents.corrections.get(side or "domestic", {})
        spec = replace(spec_of_stored(market, inputs.spec, parameters), corrections=corrections)
        return CalibratedModel(market, spec, parameters)

    def calibrated(self, inputs: MarketInputs) -> PricingModel:
        """The stored model as it stands: nothing is fitted."""
        if isinstance(inputs, OneCurrency):
            return self._currency(inputs, "")
        domestic = self._currency(inputs.domestic, "domestic")
        foreign = self._currency(inputs.foreign, "foreign")
        fx = self.source.check(_Fx.model_validate, self.contents.model.get("fx"), "model", "fx")
        if len(fx.vols) != max(len(fx.until), 1) or sorted(set(fx.until)) != fx.until or fx.shift <= -inputs.fx.spot:
            message = "this is no model of the exchange rate; run `lmm calibrate` again"
            raise InputError([self.source.problem(message, ("model", "fx"))])
        parameters = FxParameters(tuple(fx.until), tuple(fx.vols), fx.shift, inputs.spec.correlations)
        spec = replace(inputs.spec, corrections=self.contents.corrections.get("fx", {}))
        return CrossCurrencyModel(
            domestic=domestic, foreign=foreign, fx=inputs.fx, spec=spec, parameters=parameters, is_stored=True
        )

    def edit_warnings(self, calibrated: PricingModel) -> list[Message]:
        """A warning where this file's model, as `calibrated` has it, is not the one that was fitted."""
        seal = self._seal()
        if seal is None:
            sign = sign_of_editing(calibrated, _recorded_vols(self.contents.fit))
        else:
            sign = None if seal == model_fingerprint(calibrated) else "it has not the fingerprint that the file records"
        if sign is None:
            return []
        text = (
            f"the model in {self.source.path} seems to have been edited since it was fitted ({sign}), so these "
            "are not the prices of the market's fit; run `lmm calibrate` again, or give your values in the "
            "market's `model`"
        )
        return [Message("edited-model", text)]

    def _seal(self) -> str | None:
        """The fingerprint in the file's comment. The first release wrote none, and a program may have dropped it."""
        with suppress(OSError):
            if Path(self.source.path).is_file():  # and not a pipe, which has been read already
                with open(self.source.path, encoding="utf-8", errors="replace") as file:
                    comments = [file.readline(200) for _ in range(2)]
                if comments[1].startswith(_SEAL):
                    return comments[1].removeprefix(_SEAL).strip()
        return None
