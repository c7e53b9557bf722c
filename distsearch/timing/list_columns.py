"""How the trial lists of E-Prime and Presentation head the columns of a conditions table."""

import re

EPRIME_COLUMNS = ("Weight", "Nested", "Procedure")  # before the attributes of every List
_TIME = r"onset|duration|until_next|(event|block)\d+_(onset|duration|pause)"
_PREFIX = "value_"
# E-Prime's own attributes, and our times. A name that has the prefix already gets another, so that it can be undone.
_RESERVED = re.compile(
    rf"({_PREFIX})*(id|nested|procedure|running|subject|session|group|block|trial|sample|cycle|({_TIME})_ms)",
    re.IGNORECASE,
)


def is_time(column: str) -> bool:
    return bool(re.fullmatch(_TIME, column))


def list_header(column: str) -> str:
    if is_time(column):
        return f"{column}_ms"
    return _PREFIX + column if _RESERVED.fullmatch(column) else column


def conditions_header(header: str) -> str:
    """The reverse of `list_header`."""
    if is_time(header.removesuffix("_ms")):
        return header.removesuffix("_ms")
    return header.removeprefix(_PREFIX) if _RESERVED.fullmatch(header) else header
