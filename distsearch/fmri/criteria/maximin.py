"""The worst precision over shapes, directions and rho."""

from distsearch.fmri.anneal.objective import Objective
from distsearch.fmri.criteria.base import Aim, Criterion, Findings, ratio
from distsearch.fmri.model.parameters import COARSE_SHAPE_STEP, FINE_SHAPE_STEP, Orbits, search_angle_step
from distsearch.fmri.model.scorer import EventScorer
from distsearch.summary.precision import Merit
from distsearch.summary.whole import Summary


class Maximin(Criterion):
    name = "maximin"
    bounded = "worst-case precision"
    reducible = is_worst_case = is_min_phi = True

    def aim(self, found: Findings) -> Aim:
        return Aim(self.frame.space.fine_grid(self.designs.model.regressors))

    def objective(self, found: Findings) -> Objective:
        frame = self.frame
        if not frame.reduced:
            return self.designs.worst_case(frame.space, frame.coarse)
        grid = frame.space.grid(COARSE_SHAPE_STEP if frame.coarse else FINE_SHAPE_STEP, self._orbits().base)
        return Aim(grid).objective(self.designs)

    def merit(self, scorer: EventScorer, known: Summary, found: Findings) -> Merit:
        min_phi = known.worst_case.min_phi
        if not self.frame.reduced:
            return Merit(criterion=self.name, value=min_phi)
        orbits = self._orbits()
        grid = self.frame.space.grid(FINE_SHAPE_STEP, orbits.base).with_thetas(orbits.base, orbits.whole)
        by_direction = scorer.phi(grid).min(axis=0)
        whole, reduced = min(by_direction.min(), min_phi), by_direction[: len(orbits.base)].min()
        return Merit(criterion=self.name, value=min_phi, min_rg=ratio(whole, reduced))

    def phrase(self, value: str) -> str:
        return f"{value}{self.over_unknowns()} (a maximin design)"

    def _orbits(self) -> Orbits:
        """Theta_0 as Strategies 1 and 2 search it."""
        regressors = self.designs.model.regressors
        return Orbits.of_theta_0(regressors, search_angle_step(regressors, self.frame.coarse))
