"""The job's own analysis: the worst case, the criterion, and what is proven."""

from distsearch.fmri.criteria import CRITERIA
from distsearch.report.sections.blocks import Block, Section, Shown, Text
from distsearch.report.sections.contrasts import under_fit
from distsearch.report.sentences import analysis_of, hundredths, noise, precise, rounded_down, rounded_up
from distsearch.summary.precision import Merit, Point
from distsearch.summary.whole import Summary
from distsearch.wording import listing

NOTABLE_DROP = 0.001


def own_analysis(summary: Summary) -> Section:
    """The page folds it where the GLM's table has said what a lab needs."""
    analysis, min_phi = analysis_of(summary), summary.worst_case.min_phi
    measure = "Worst-case precision (min " if summary.has_shapes else "Precision of the time course ("
    sentences = [f"{measure}Phi_{summary.optimality}; higher is better): {precise(min_phi)}"]
    if (refined := summary.worst_case.refined_min_phi) < (1 - NOTABLE_DROP) * min_phi:
        sentences[0] += f" on the grid, and {precise(refined)} between its points"
    if not min_phi and summary.has_shapes:
        sentences.append("This design cannot estimate every condition; one may have too few trials, or none.")
    if summary.merit:
        sentences += _by_criterion(summary, summary.merit)
    # The headline and the GLM's table have told how a design that was searched for its gain has done.
    is_told = summary.gain and summary.merit and CRITERIA[summary.merit.criterion].is_least_gain and min_phi
    blocks: list[Block] = [Text(sentence, Shown.USUALLY if is_told else Shown.ALWAYS) for sentence in sentences]
    if summary.bound_note:
        is_of_slots = summary.order.runs is None  # only there does a reader expect a proof
        blocks.append(Text(summary.bound_note, Shown.ALWAYS if is_of_slots else Shown.USUALLY))
    if not summary.has_one_analysis:
        blocks.insert(0, Text(f"For {analysis}, in {noise(summary.noise)}:", Shown.ALWAYS, "lead-in"))
        blocks += under_fit(summary.contrasts) if summary.contrasts else []
    blocks += [Text(sentence, Shown.VERBOSE) for sentence in _places(summary) if summary.has_shapes]
    return Section("precision", f"Precision in {analysis}", blocks, folded=summary.glm is not None)


def _by_criterion(summary: Summary, merit: Merit) -> list[str]:
    criterion = CRITERIA[merit.criterion]
    sentences = []
    if criterion.measure and merit.value is not None and not (criterion.is_least_gain and summary.gain):
        sentences.append(f"{criterion.measure}: {precise(merit.value)}")
    if merit.linear:
        sentences.append(
            f"Its terms are {listing([f'{name} {precise(term)}' for name, term in merit.linear.items()])}."
        )
    if efficiency := summary.efficiency:
        min_re = precise(efficiency.min_re)
        sentences.append(f"Worst-case efficiency (min-RE): {min_re} of the best design known for each shape.")
        if efficiency.min_re_proven is not None:
            proven = rounded_down(efficiency.min_re_proven, 4)
            sentences.append(f"Against the best possible design for each, it is proven to be at least {proven}.")
        if efficiency.refined_min_re is not None and precise(efficiency.refined_min_re) != min_re:
            sentences.append(f"Between the table's shapes, min-RE falls to {precise(efficiency.refined_min_re)}.")
    elif criterion.needs_table:
        sentences.append("There is no min-RE yet, because the table of local optima is not complete.")
    if merit.min_rg is not None:
        sentences.append(
            f"min R_g: {precise(merit.min_rg)}. A design that is best on Theta_0 is at least this efficient."
        )
    if proof := summary.proof:  # both are rounded up, so that they stay true
        sentences.append(
            f"Proven within {rounded_up(100 * max(proof.gap, 0), 2)}% of the best possible design: "
            f"none has a {criterion.bounded} above {rounded_up(proof.upper_bound, 5)}."
        )
    return sentences


def _places(summary: Summary) -> list[str]:
    """Where the worst cases lie, and on what grids."""
    worst, efficiency = summary.worst_case, summary.efficiency
    sentences = []
    if worst.min_phi:
        sentences.append(f"The worst case is at {_place(worst.worst, summary)}, on a grid of {worst.grid}.")
    if worst.refined_min_phi < worst.min_phi * (1 - 1e-6):
        at = _place(worst.refined_worst, summary)
        sentences.append(f"Between the grid's points it falls to {precise(worst.refined_min_phi)}, at {at}.")
    if efficiency:
        sentences.append(f"min-RE is at {_place(efficiency.min_re_at, summary)}, on a grid of {efficiency.re_grid}.")
    return sentences


def _place(point: Point, summary: Summary) -> str:
    parts = [f"time to peak {point.time_to_peak:.3g} s", f"time to onset {point.time_to_onset:.3g} s"]
    if point.undershoot is not None:
        parts.append(f"undershoot {point.undershoot:.3g}")
    if summary.noise.rho:
        parts.append(f"rho {point.rho:.3g}")
    if not (any(point.theta) or summary.shape_known):
        parts.append("no response (theta = 0)")
    elif any(point.theta) and len(point.theta) > 1:
        parts.append(f"amplitudes in the proportions ({', '.join(map(hundredths, point.theta))})")
    return listing(parts)
