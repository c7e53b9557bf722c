"""Options that stand for a job's keys. The job's own rules check them, and errors name the options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import ValidationError

from distsearch.errors import BadKey, InputError
from distsearch.job.schema.common import PowerSection, Section
from distsearch.job.study.model import check_power

S = TypeVar("S", bound=Section)


@contextmanager
def blaming_options() -> Iterator[None]:
    """Within it, an error about a key such as noise.high_pass is about --high-pass."""
    try:
        yield
    except BadKey as error:
        raise InputError(f"--{error.where.split('.')[-1].replace('_', '-')}: {error.problem}") from None


@blaming_options()
def checked(section: type[S], options: Mapping[str, Any], strict: bool = True) -> S:
    """A job's section from options of the same names."""
    try:
        return section.model_validate(options, strict=strict)
    except ValidationError as error:
        problem = error.errors()[0]
        mend = problem["msg"].removeprefix("Value error, ").replace("Input", "it")
        cause = f"{problem['input']!r} is not allowed; {mend}"
        if problem["type"] == "missing":
            cause = "is missing, and the other options for power need it"
        raise BadKey(str(problem["loc"][0]), cause) from None


@blaming_options()
def power_keys(own: PowerSection | None, options: Mapping[str, float | None]) -> dict[str, Any]:
    """A job's `own` [power], overridden by the options that were given; empty if there is neither."""
    keys = (own.model_dump() if own else {}) | {key: value for key, value in options.items() if value is not None}
    if not keys:
        return {}
    check_power(section := checked(PowerSection, keys, strict=False))
    return section.model_dump()
