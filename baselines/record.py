"""The base of everything that is stored as JSON."""

from pydantic import BaseModel, ConfigDict, ValidationError

from building_env.escaping import printable


class Record(BaseModel):
    """Checked strictly, since it may come from anyone."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    where = ".".join(printable(str(part))[:50] for part in problem["loc"])
    return f"{where or 'content'}: {problem['msg']}"
