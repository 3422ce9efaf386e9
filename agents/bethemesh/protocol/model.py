"""The base of every configuration model, and validation errors in plain words."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from bethemesh.errors import InputError, quote, suggestion

LinkId = Annotated[str, Field(min_length=1, max_length=200)]
Rate = Annotated[float, Field(gt=0, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Weight = Annotated[float, Field(gt=0)]

MAX_ROUNDS = 1_000_000
Round = Annotated[int, Field(ge=0, le=MAX_ROUNDS)]
ENDLESS = 1 << 52
"""The last round of a served link, which it never reaches."""


class Model(BaseModel):
    """Immutable, finite, and intolerant of unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any], source: str | None = None) -> Self:
        """Validate a user's values, which came from the file `source` or else from options."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = error.errors()
            # A misspelt key also shows as a missing one, and the spelling is the cause.
            first = min(problems, key=lambda problem: problem["type"] != "extra_forbidden")
            raise InputError(_explain(cls, first, source)) from None


def _explain(model: type[BaseModel], problem: ErrorDetails, source: str | None) -> str:
    path, kind, value = problem["loc"], problem["type"], problem["input"]
    if kind == "extra_forbidden":
        key, path = str(path[-1]), path[:-1]
        cause = f"there is no setting {quote(key)}. {suggestion(key, _keys_at(model, path))}"
    elif kind == "literal_error" and "'" in problem["ctx"]["expected"]:
        choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        cause = f"{quote(str(value))} is not known. {suggestion(str(value), choices)}"
    elif kind == "value_error":
        cause = f"{problem['ctx']['error']}."
    elif kind == "missing":
        cause = "this is required."
    else:
        wanted = problem["msg"].removeprefix("Input ")
        cause = f"{wanted[0].lower()}{wanted[1:]}, not {str(value)[:80]!r}."

    if source is None:
        place = [f"--{path[0]}".replace("_", "-")] if path else []
    else:
        steps = "".join(f" {p + 1}" if isinstance(p, int) else f", {p}" for p in path)
        place = [source + steps]
    return ": ".join([*place, cause])


def _keys_at(model: type[BaseModel], path: tuple[int | str, ...]) -> list[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    names = [step for step in path if isinstance(step, str)]
    if not names:
        return list(fields)
    pending: list[Any] = [fields[names[0]].annotation]
    while pending:
        candidate = pending.pop()
        if isinstance(candidate, type) and issubclass(candidate, BaseModel):
            return _keys_at(candidate, tuple(names[1:]))
        pending.extend(get_args(candidate))
    return []
