"""The base of everything that is stored as JSON."""

from pydantic import BaseModel, ConfigDict, ValidationError

from building_env.escaping import printable

_LONGEST_KEY = 50  # characters of a key that a message repeats


class Record(BaseModel):
    """Checked strictly, since it may come from anyone."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def first_problem(error: ValidationError) -> str:
    """The first fault that a validation found, as "place: message". The place is made safe to print."""
    problem = error.errors()[0]
    where = ".".join(printable(str(part))[:_LONGEST_KEY] for part in problem["loc"])
    return f"{where or 'content'}: {problem['msg']}"
