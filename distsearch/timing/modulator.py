"""A parametric modulator, as timing files hold one."""

from dataclasses import dataclass

from distsearch.timing.names import safe_columns


@dataclass(frozen=True)
class Modulator:
    """A regressor that has one condition's events, weighted by a column's standardised values."""

    name: str
    condition: str
    column: str
    mean: float
    sd: float

    @property
    def headers(self) -> tuple[str, str]:
        """The column's name, and the form that an export gives it."""
        return self.column, safe_columns([self.column])[0]
