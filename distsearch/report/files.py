"""The files that `report` and `compare` add to a run's folder. Naming them needs no plotting library."""

from distsearch.store.comparison import COMPARISON

REPORT, COMPARISON_TABLE, FIGURES = "report.html", "comparison.txt", "figures"
OF_COHORTS = ("participants", "leaks")
OF_DRAWS = ("information", "transitions")
_DRAWN = ("sequence", "pauses", "responses", "shape", "convergence", "rho", "comparison", *OF_DRAWS, *OF_COHORTS)
DERIVED = (
    REPORT,
    COMPARISON,
    COMPARISON_TABLE,
    *(f"{FIGURES}/{name}.{kind}" for name in _DRAWN for kind in ("png", "pdf")),
)
