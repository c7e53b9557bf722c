"""The limits on the cells of one design, which many people may see."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distsearch.fmri.designs.order_effects import MOST_SHIFT, PLACE, Chance, Orders

MARGIN = 0.94  # of a limit, since anyone who checks it has shuffles of their own, with slightly other means and SDs
RARE_TAIL = 0.001  # of the shuffles, which a cell that is too rare to be judged by its SD may exclude


def shift_limits(chance: Chance) -> dict[str, float]:
    """For each family, the most that one design's shifts may be. With many cells, a typical shuffle has more."""
    return {family: max(MOST_SHIFT, typical) for family, typical in chance.typical_shifts(1).items()}


@dataclass(frozen=True, eq=False)
class CellLimits:
    """Over the vector of cells, and then the table of places, which are counted in runs."""

    chance: Chance
    least: np.ndarray
    most: np.ndarray
    precision: np.ndarray  # 1 / the unit of an excess; 0 for a cell with no limit

    @classmethod
    def of_one_design(cls, chance: Chance) -> Self:
        effects, limits = chance.effects, shift_limits(chance)
        room = np.zeros(effects.size)
        for family, cells in effects.families.items():
            room[cells] = MARGIN * limits.get(family, MOST_SHIFT) / np.maximum(chance.precision[cells], 1e-300)
        most = chance.mean + room
        rare = ~chance.is_judged(1)
        most[rare] = np.maximum(most[rare], np.quantile(chance.values[:, rare], 1 - RARE_TAIL, axis=0) + 1e-6)
        error = chance.place_error(1) * effects.runs_at
        most_runs = chance.place_shares * effects.runs_at + MARGIN * limits.get(PLACE, MOST_SHIFT) * error
        return cls(
            chance,
            np.append(chance.mean - room, np.full(error.size, -np.inf)),
            np.append(most, most_runs),
            np.append(chance.precision, 1 / error),
        )

    def excess(self, orders: Orders) -> np.ndarray:
        """For each design, the most by which a cell is outside its limits; negative if all are inside."""
        effects = self.chance.effects
        places = [(effects.place_shares(kinds[None]) * effects.runs_at).ravel() for kinds in orders.kinds]
        values = np.hstack([effects.values(orders), places])
        outside = np.maximum(self.least - values, values - self.most) * self.precision
        return outside[:, self.precision > 0].max(axis=1, initial=-np.inf)
