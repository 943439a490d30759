"""The base of every part of a model: immutable, strict about keys, and clear about what is wrong."""

import math
import numbers
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from gpusim.errors import InputError, suggest
from gpusim.formulas.arithmetic import nearly_whole
from gpusim.model.parts.sizes import LARGEST_WHOLE

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

Read = TypeVar("Read")
SUM_TOLERANCE = 1e-5  # three times 0.333333 is 1


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turns pydantic's report into an InputError with a line for each field."""
    try:
        yield
    except ValidationError as report:
        lines = []
        for error in report.errors()[:10]:
            if error["type"] == "too_long" and isinstance(error["input"], Sized):
                most = error["ctx"]["max_length"]
                message = f"has {len(error['input']):,} entries, and the limit is {most:,}; use fewer"
            elif error["type"] == "value_error":
                message = str(error["ctx"]["error"])
            elif error["type"] == "missing":
                message = "is missing; add it"
            else:
                message = error["msg"].replace("Input should", "must").replace("a valid tuple", "a list")
                message = f"{message.replace('a valid dictionary', 'a table')}, not {reprlib.repr(error['input'])}"
            field = ".".join(str(part) for part in error["loc"])
            joint = "" if message.startswith(".") or not field else ": "
            lines.append(f"{field}{joint}{message}".removeprefix("."))
        raise InputError("\n".join(lines)) from None


def each_of(items: Sequence[Any], read: Callable[[Any], Read]) -> tuple[Read, ...]:
    """Reads a list, with each item's place in the path of any error."""
    found = []
    for i, item in enumerate(items):
        with inside(i):
            found.append(read(item))
    return tuple(found)


@contextmanager
def inside(key: object) -> Iterator[None]:
    """Adds `key` to the path of any error, for a validator that goes through a table or a list by itself."""
    try:
        yield
    except ValidationError:
        try:
            with plain_errors():
                raise
        except InputError as error:
            path, colon, _ = str(error).partition(": ")
            raise ValueError(f".{key}{'.' if colon and ' ' not in path else ': '}{error}") from None
    except ValueError as error:
        raise ValueError(f".{key}{'' if str(error).startswith('.') else ': '}{error}") from None


class _PlainErrors(ModelMetaclass):
    # Not in __init__, which pydantic would also call for nested parts and so lose their paths.
    def __call__(cls, *args: Any, **fields: Any) -> Any:
        with plain_errors():
            return super().__call__(*args, **fields)


class Spec(BaseModel, metaclass=_PlainErrors):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    home: ClassVar[str] = ""  # where a model file has its keys, if they are often put elsewhere

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and cls.model_config["extra"] == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {cls._remedy_for(key)}")
        return data

    @classmethod
    def _remedy_for(cls, key: Any) -> str:
        """A key that is spelled right, but stands in the wrong table, is no slip for another."""
        if cls.home:
            for part in _parts_of(Spec):
                if part.home and key in part.model_fields:
                    return f"it belongs {part.home}, not {cls.home}"
        return suggest(key, cls.model_fields)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and plain(self) == plain(other)  # what is cached does not count

    def __hash__(self) -> int:
        return hash(repr(plain(self)))

    def _is_default(self, key: str) -> bool:
        field = type(self).model_fields.get(key)
        return field is not None and getattr(self, key) == field.get_default(call_default_factory=True)

    def _one_of(self, *keys: str, required: bool = False) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} contradict each other; keep one")
        if required and not given:
            raise ValueError(f"give {' or '.join(keys)}")


def _parts_of(base: type[Spec]) -> list[type[Spec]]:
    """The most particular first."""
    return [part for own in base.__subclasses__() for part in (*_parts_of(own), own)]


def as_whole(value: Any) -> Any:
    """An int for a float that is within rounding error of one. Anything else is left for validation."""
    value = as_list(value)
    if isinstance(value, float) and nearly_whole(value).is_integer():
        return int(nearly_whole(value))
    return value


def as_list(value: Any) -> Any:
    """A tuple or an array as a list, a NumPy number as Python's, and anything else as it is."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, tuple) else value


def _name(name: str) -> str:
    if not name.strip() or len(name) > 200 or not name.isprintable():
        raise ValueError(f"the name {reprlib.repr(name)} must be 1 to 200 printable characters")
    return name


def is_number(value: Any) -> bool:
    """One that a float can hold."""
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) <= LARGEST_WHOLE
    return isinstance(value, numbers.Real)


def check_probabilities(probabilities: Sequence[float], count: int, of: str) -> None:
    if len(probabilities) != count:
        raise ValueError(f"there are {count} {of} but {len(probabilities)} probabilities; give one for each")
    if abs(sum(probabilities) - 1) > SUM_TOLERANCE:
        raise ValueError(f"probabilities sum to {sum(probabilities):.8g}; make them sum to 1")


Listed = BeforeValidator(as_list)
Whole = BeforeValidator(as_whole)
Real = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e30, le=1e30)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1e30)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=1e30)]
Probability = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=0, le=10**15), Whole]
Times = Annotated[tuple[NonNegative, ...], Field(min_length=1), Listed]
Reals = Annotated[tuple[Real, ...], Field(min_length=1), Listed]
Levels = Annotated[tuple[Annotated[float, Field(strict=True, gt=0, lt=1)], ...], Listed]
Probabilities = Annotated[tuple[Probability, ...], Field(min_length=1), Listed]
Name = Annotated[str, AfterValidator(_name)]


def plain(value: Any) -> Any:
    """A part of a model in the shape of a JSON model file, without what has its default."""
    if isinstance(value, Spec):
        items = {key: getattr(value, key) for key in type(value).model_fields} | (value.model_extra or {})
        given = {key: item for key, item in items.items() if key == "dist" or not value._is_default(key)}
        if given.keys() == {"dist", "value"} and given["dist"] == "constant":
            return given["value"]
        return plain(dict(sorted(given.items(), key=lambda pair: pair[0] != "dist")))
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [item if type(item) is float and item < math.inf else plain(item) for item in value]
    return str(value) if isinstance(value, str) else "inf" if isinstance(value, float) and value == math.inf else value
