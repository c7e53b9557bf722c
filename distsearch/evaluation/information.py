"""What a cooling has measured, in the terms of a summary."""

from collections.abc import Iterable, Sequence

import numpy as np

from distsearch.fmri.designs.pattern_words import NOTICEABLE
from distsearch.fmri.drawing.budget import best_guess, surprise_of
from distsearch.fmri.drawing.drawer import Request
from distsearch.fmri.drawing.estimates import MOST_DISAGREEMENT
from distsearch.fmri.drawing.state import Cooling
from distsearch.summary.information import CurvePoint, Information

DEAR_LIMITS = 0.4  # of the budget


def information_of(
    request: Request, coolings: Sequence[Cooling], unbalanced: Cooling | None, values: Iterable[float]
) -> Information:
    """`values` are the criterion's, for the designs that were drawn.

    A cohort has a cooling for each order of its blocks and runs. The first gives the curve, and the worst the bits.
    """
    first = coolings[0]
    per_trial = 1 / (np.log(2) * len(first.like))
    spent = max((each.spent for each in coolings), key=lambda rung: rung.nats)
    bits = max(float(spent.nats * per_trial), 0.0)
    by_chance = surprise_of((request.shuffles or request.genomes).shuffler).guessed
    disagreement = max(each.spent.disagreement for each in coolings)
    return Information(
        budget=request.bits,
        bits=bits,
        standard_error=float(spent.error * per_trial),
        limit_bits=min(max(float(first.curve[0].nats * per_trial), 0.0), bits),
        max_predictability=request.genomes.task.max_predictability,
        mean_gain=float(np.mean([each.spent.value / each.usual for each in coolings])),
        curve=[
            CurvePoint(bits=max(float(rung.nats * per_trial), 0.0), gain=rung.value / first.usual)
            for rung in sorted({*first.curve, first.spent})
        ],
        own_gains=[float(value / first.usual) for value in values],
        guessed_by_chance=by_chance,
        guessed_at_most=best_guess(by_chance, bits),
        disagreement=disagreement,
        has_mixed=disagreement <= MOST_DISAGREEMENT,
        is_balanced=request.is_balanced,
        unbalanced_gain=unbalanced.spent.value / unbalanced.usual if unbalanced else None,
    )


def information_notes(information: Information) -> list[str]:
    texts = []
    if not information.has_mixed:
        texts.append(
            f"The chains have not mixed (R-hat {information.disagreement:.2f}), so the bits are uncertain and the gain "
            "may fall short of what the budget allows. Raise search.generations, or lower max_bits."
        )
    is_tight = information.max_predictability is not None and information.max_predictability < NOTICEABLE
    if information.limit_bits > information.budget:
        texts.append(
            f"The limits on predictability and order effects cost {information.limit_bits:.3f} bits a trial by "
            "themselves, which is over the budget and leaves nothing for precision. Raise max_bits or "
            "max_predictability."
        )
    elif is_tight and information.limit_bits > DEAR_LIMITS * information.budget:
        texts.append(
            f"The limits on predictability and order effects take {information.limit_bits / information.budget:.0%} "
            "of the budget, and so much of the gain. A higher max_predictability or max_bits would win it back."
        )
    return texts
