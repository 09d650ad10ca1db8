"""A study's table as a Python class. Each of its sizes and prices may be given per kW or per MW."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import (
    PrivateAttr,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)
from pydantic.functional_validators import ModelWrapValidatorHandler
from pydantic_core import InitErrorDetails, PydanticCustomError

from stochec.errors import Problems
from stochec.inputs.study_file import Section, parse_keys
from stochec.inputs.tables import as_frame

_UNIT = re.compile(r"(.+?)(_eur)?_([km])(wh?)")


def _text_or_table(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    value = as_frame(value, "A table")
    return value if isinstance(value, os.PathLike | pd.DataFrame) else handler(value)


# A file's name. Python may give a Path or the table itself, which become a name once they are in a study.
TableFile: TypeAlias = Annotated[str, WrapValidator(_text_or_table)]


class _Converted(NamedTuple):
    """A value that is checked as the user wrote it, and then multiplied."""

    value: Any
    factor: float


def in_other_unit(key: str) -> tuple[str, float] | None:
    """The key with kW and MW exchanged, and what turns its values into this key's."""
    if not (match := _UNIT.fullmatch(key)):
        return None
    stem, per, prefix, unit = match.groups("")
    is_large = (prefix == "m") != bool(per)
    return f"{stem}{per}_{'k' if prefix == 'm' else 'm'}{unit}", 1e-3 if is_large else 1e3


class Keys(Section):
    """`given` keeps the keys as they were written. The fields hold them in the units that they declare."""

    _given: dict[str, Any] = PrivateAttr(default_factory=dict)

    def __init__(self, **keys: Any) -> None:
        problems = Problems(f"{type(self).__name__}({'...' * bool(keys)})")
        checked = parse_keys(type(self), keys, problems)
        problems.raise_if_any()
        assert checked
        self.__setstate__(checked.__getstate__())

    # Otherwise pydantic would validate a study's tables through it, and lose their places in the study.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Name every key in both units, for a notebook to complete."""
        parameters = []
        for key, field in cls.model_fields.items():
            other = in_other_unit(key)
            default = inspect.Parameter.empty if field.is_required() else field.get_default()
            for name, value in [(key, default), *([(other[0], None)] if other else [])]:
                parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value))
        cls.__signature__ = inspect.Signature(parameters)

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self._given.items() if value is not None}

    def __repr__(self) -> str:
        shown = {
            key: f"<table of {len(value):,} rows>" if isinstance(value, pd.DataFrame) else repr(value)
            for key, value in self.given.items()
        }
        return f"{type(self).__name__}({', '.join(f'{key}={value}' for key, value in shown.items())})"

    __str__ = __repr__

    def as_written(self, key: str) -> str:
        """Such as `power_kw = 5`, for a message."""
        other = in_other_unit(key)
        name = other[0] if other and other[0] in self.given else key
        value = self._given.get(name) if name in self.given else getattr(self, key)
        if isinstance(value, bool):
            return f"{name} = {str(value).lower()}"
        return f"{name} = {value:g}" if isinstance(value, int | float) else name

    @model_validator(mode="wrap")
    @classmethod
    def _in_either_unit(cls, given: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, dict):
            return handler(given)
        given = {key: _plain(value) for key, value in given.items()}
        keys, spelling, twice = dict(given), {}, []
        for key in cls.model_fields:
            other, factor = in_other_unit(key) or ("", 1.0)
            if other in cls.model_fields or (value := keys.pop(other, None)) is None:
                continue
            if keys.get(key) is not None:
                twice.append(f"{other} and {key} are the same key in two units; give only one of them")
            keys[key], spelling[key] = _Converted(value, factor), other
        if twice:
            raise ValueError("\n".join(twice))
        try:
            checked = handler(keys)
        except ValidationError as error:
            raise _respelt(error, spelling) from None
        tables = {key: value for key, value in checked if isinstance(value, pd.DataFrame)}
        checked._given = given | tables
        return checked

    @field_validator("*", mode="wrap")
    @classmethod
    def _convert(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if not isinstance(value, _Converted):
            return handler(value)
        checked = handler(value.value)
        return (
            [one * value.factor for one in checked] if isinstance(checked, list) else checked * value.factor
        )


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _respelt(error: ValidationError, spelling: Mapping[str, str]) -> ValidationError:
    """The same faults, under the keys as they were written."""
    faults = [
        InitErrorDetails(
            type=PydanticCustomError(fault["type"], fault["msg"], fault.get("ctx")),
            loc=tuple(spelling.get(str(step), step) for step in fault["loc"][:1]) + fault["loc"][1:],
            input=fault["input"].value if isinstance(fault["input"], _Converted) else fault["input"],
        )
        for fault in error.errors()
    ]
    return ValidationError.from_exception_data(error.title, faults)
