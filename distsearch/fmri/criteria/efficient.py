"""The worst precision relative to the best design known for each point."""

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.criteria.base import Aim, Criterion, Findings, ratio
from distsearch.fmri.criteria.maximin import Maximin
from distsearch.fmri.model.scorer import EventScorer
from distsearch.summary.precision import Merit
from distsearch.summary.whole import Summary


class MaximinEfficient(Criterion):
    name = "maximin-efficient"
    bounded = "min-RE against this table of optima"
    needs_table = reducible = is_worst_case = True

    def aim(self, found: Findings) -> Aim:
        assert found.table
        return Aim(self.frame.layout.whole, self.frame.layout.reference(found.table))

    def objective(self, found: Findings) -> Objective:
        if found.table and found.refinement:
            return Aim(*found.refinement.joined(self.frame.layout, found.table)).objective(self.designs)
        return (self._on_theta_0(found) if self.frame.reduced else self.aim(found)).objective(self.designs)

    def fallback_objective(self) -> Objective:
        return Maximin(self.frame, {}).fallback_objective()

    def merit(self, scorer: EventScorer, known: Summary, found: Findings) -> Merit:
        if not known.efficiency:
            return Merit(criterion=self.name, value=None)
        min_re = known.efficiency.min_re
        min_rg = ratio(min_re, self._on_theta_0(found).value(scorer)) if self.frame.reduced else None
        return Merit(criterion=self.name, value=min_re, min_rg=min_rg)

    def phrase(self, value: str) -> str:
        return (
            f"{value}, relative to the best design found for each setting,{self.over_unknowns()} "
            "(a maximin-efficient design)"
        )

    def _on_theta_0(self, found: Findings) -> Aim:
        """Over the table's own directions alone."""
        assert found.table
        grid = self.frame.layout.grid
        return Aim(grid, found.table.values.reshape(grid.shape))
