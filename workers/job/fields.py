"""The building blocks of job and campaign descriptions, and how their errors are worded."""

import difflib
import re
from typing import Annotated, Any, ClassVar, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ...solvers.common.errors import InputError

T = TypeVar("T", bound=BaseModel)


def _word(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _printable(text: str) -> str:
    if re.search("[\x00-\x1f\ud800-\udfff]", text):
        raise ValueError("must not hold control characters")
    return text


Word = BeforeValidator(_word)
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, Field(ge=0, le=2**31 - 1), BeforeValidator(_not_boolean)]
Count = Annotated[Whole, Field(ge=1)]
Text = Annotated[str, Field(min_length=1, max_length=4096), AfterValidator(_printable)]


class DescriptionError(InputError):
    """`errors` holds a JSON pointer and a message for each field at fault."""

    def __init__(self, errors: list[tuple[str, str]]) -> None:
        self.errors = errors
        super().__init__(" ".join(message for _, message in errors[:5]))

    def __reduce__(self) -> Any:
        return type(self), (self.errors,)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)
    spellings: ClassVar[dict[str, str]] = {
        "center": "centre",
        "center_row": "centre_row",
        "color": "colour",
        "normalize_psf": "normalise_psf",
    }

    @classmethod
    def standard_key(cls, key: Any) -> str:
        names = str(key).strip().lower().replace("-", "_").split(".")
        return ".".join(cls.spellings.get(name, name) for name in names)

    @model_validator(mode="before")
    @classmethod
    def _standard_keys(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {cls.standard_key(key): item for key, item in value.items() if item is not None}


def _sections(annotation: Any) -> list[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [section for part in get_args(annotation) for section in _sections(part)]


def key_paths(model: type[BaseModel]) -> list[str]:
    """Every key of a description, as `section.key`."""
    paths = []
    for name, field in model.model_fields.items():
        paths.append(key := field.alias or name)
        paths += [f"{key}.{path}" for section in _sections(field.annotation) for path in key_paths(section)]
    return paths


def unknown_key(path: str, known: list[str]) -> str:
    section, _, key = path.rpartition(".")
    siblings = [name.rpartition(".")[2] for name in known if name.rpartition(".")[0] == section]
    elsewhere = sorted((name for name in known if name.rpartition(".")[2] == key), key=len)
    near = [f"{section}.{name}".lstrip(".") for name in difflib.get_close_matches(key, siblings, n=1)]
    if guesses := elsewhere + near + difflib.get_close_matches(path, known, n=1, cutoff=0.75):
        return f"Unknown key {path!r}. Did you mean {guesses[0]!r}?"
    return f"Unknown key {path!r}. The keys there are: {', '.join(siblings)}."


def describe_errors(errors: Any, model: type[BaseModel]) -> DescriptionError:
    """One message for each field, without the input, which may be huge or NaN."""
    known, found = key_paths(model), {}
    # Of a union's alternatives, the one that got furthest has the most useful complaint.
    for error in sorted(errors, key=lambda error: error["type"] not in ("extra_forbidden", "value_error")):
        names: list[str] = []
        for part in map(str, error["loc"]):
            if ".".join([*names, part]) in known:
                names.append(part)
        if error["type"] == "extra_forbidden":
            names.append(str(error["loc"][-1])[:80])
            message = unknown_key(".".join(names), known)
        else:
            cause = "is required" if error["type"] == "missing" else error["msg"].removeprefix("Value error, ")
            cause = re.sub(r"^Input should", "should", cause).rstrip(".")
            message = f"{'.'.join(names) or 'The description'}: {cause}."
        pointer = "".join(f"/{name}" for name in names)
        if not any(other.startswith(pointer + "/") for other in found):
            found.setdefault(pointer, message)
    return DescriptionError(list(found.items()))


def parse(model: type[T], description: Any) -> T:
    try:
        return model.model_validate(description)
    except ValidationError as error:
        raise describe_errors(error.errors(), model) from None
