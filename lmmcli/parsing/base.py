"""What every schema is built on: blocks whose keys take any letter case, and scalars that are parsed from text."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Self, Union, get_args

from pydantic import BaseModel, ConfigDict, Discriminator, Tag, ValidationInfo, model_validator
from pydantic_core import core_schema

from lmmcli.errors import Invalid
from lmmcli.parsing.values import as_text, is_gap

Context = Mapping[str, Any]
"""What the blocks around a value say about it:

- `unit`: of numbers that carry none; present, perhaps as None, wherever a block could give one
- `date_order`: settles 03/04/2025
- `naming`: of a table's row, where its user says how the table is to be read
- `normal`: whether vols are normal
- `trusted`: lmm made these values, so a large one is no slip
- `readings`: collects how each number was written, where its size is to be judged
- `keys`: for each unknown key met, the keys that its block has
"""


def word(value: Any) -> Any:
    """A key or a choice, in any letter case and with spaces or hyphens."""
    return _as_word(value) if isinstance(value, str) else value


def choice(value: Any) -> Any:
    """One of a few words, which an enum's member gives by its name."""
    return word(as_text(value) or value)


@lru_cache(maxsize=1024)  # a large book asks for the same few keys over and over
def _as_word(text: str) -> str:
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _in_context(cls, data: Any, handler: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """A block's `unit` and `date_order` hold for all the values inside it."""
        if type(data) is not cls and isinstance(data, cls):  # its further terms would be ignored
            raise Invalid(f"give a {cls.__name__} here, not a {type(data).__name__}")
        if not isinstance(data, dict) or info.context is None:
            return handler(data)
        block = {word(key): value for key, value in data.items()}
        if len(block) < len(data):
            raise Invalid("a key is given twice, in different letter case; keep one")
        outer_context = dict(info.context)
        for key in ("unit", "date_order"):
            if isinstance(block.get(key), str):
                info.context[key] = word(block[key])
        if "unit" in cls.model_fields:
            info.context.setdefault("unit", None)
        if "vols" in cls.model_fields and "type" in cls.model_fields:
            info.context["vol_type"] = word(block.get("type"))
        for key in block.keys() - cls.model_fields.keys():
            info.context.get("keys", {})[key] = [field.alias or name for name, field in cls.model_fields.items()]
        try:
            return handler({key: value for key, value in block.items() if value is not None or _nullable(cls, key)})
        finally:
            info.context.clear()
            info.context.update(outer_context)

    def replace(self, **changes: object) -> Self:
        """A copy with these keys changed, and checked. A rate is a decimal however large, as a search's trial is."""
        copy = self.model_copy()
        for key, value in changes.items():
            self.__pydantic_validator__.validate_assignment(copy, key, value, context={"trusted": True})
        return copy

    def keys_given(self) -> dict[str, Any]:
        """The keys that have a value, their default included."""
        return {key: value for key, value in self if value is not None}


def _nullable(schema: type[BaseModel], key: str) -> bool:
    """Null is a value where the key can be None; elsewhere it stands for the key left out."""
    return key not in schema.model_fields or type(None) in get_args(schema.model_fields[key].annotation)


@dataclass(frozen=True)
class Parsed:
    """Marks a field as one scalar, read by `parse(text, context)`. A Python value is first written `as_text`.

    If `gaps`, a gap such as #N/A is None.
    """

    parse: Callable[[str, Context], Any]
    gaps: bool = False
    json_types: tuple[str, ...] = ("number", "string")

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return core_schema.with_info_plain_validator_function(self._validate)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        types = list(self.json_types)
        if self.gaps:
            types.append("null")
        return {"type": types}

    def _validate(self, value: Any, info: core_schema.ValidationInfo) -> Any:
        if self.gaps and (value is None or (isinstance(value, str) and is_gap(value))):
            return None
        if value is None:
            raise Invalid("this is empty; give a value")
        if (text := as_text(value)) is None:
            given = "a list or a mapping" if isinstance(value, list | dict) else f"a {type(value).__name__}"
            raise Invalid(f"give one value, not {given}")
        return self.parse(text, info.context or {})


def type_of(block: Any) -> str | None:
    """What a block's `type` key says, if it has one."""
    if isinstance(block, Schema):
        return getattr(block, "type", None)
    if not isinstance(block, dict):
        return None
    type_name = next((value for key, value in block.items() if word(key) == "type"), None)
    return _as_word(type_name) if isinstance(type_name, str) else None


def narrowed(union: Any, type_name: str | None) -> Any:
    """A `one_of` cut down to the schema of this type, which is far quicker to build; or whole, if it has none."""
    for member in get_args(get_args(union)[0]):
        schema = get_args(member)[0]
        if type_name in get_args(schema.model_fields["type"].annotation):
            return one_of(schema)
    return union


def one_of(*schemas: type[Schema]) -> Any:
    """A union chosen by the `type` key, in any letter case."""
    tags = {}
    for schema in schemas:
        for type_name in get_args(schema.model_fields["type"].annotation):
            tags[type_name] = f"<{schema.__name__}>"

    def tag(block: Any) -> str | None:
        return tags.get(type_of(block))

    members: tuple[Any, ...] = tuple(Annotated[schema, Tag(f"<{schema.__name__}>")] for schema in schemas)
    if len(members) == 1:  # Python makes no union of one, and Pydantic 2.9 asks for a union
        members += (Annotated[None, Tag("<never chosen>")],)
    message = f"give a mapping whose `type` is one of {', '.join(tags)}"
    return Annotated[Union[members], Discriminator(tag, custom_error_type="type", custom_error_message=message)]  # noqa: UP007
