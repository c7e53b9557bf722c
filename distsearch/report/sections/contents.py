"""The sections that follow the verdict, in their order."""

from distsearch.report.sections import cohort, contrasts, designs, information, power, precision, shifts
from distsearch.report.sections.blocks import Section
from distsearch.summary.whole import Summary

# Each takes a summary, and returns None if that has nothing for it.
SECTIONS = (
    cohort.participants,
    shifts.of_a_cohort,
    cohort.balance,
    cohort.shared_bias,
    designs.what_to_scan,
    contrasts.under_glm,
    precision.own_analysis,
    power.people_needed,
    information.budget,
    shifts.of_one_design,
    designs.other_designs,
)
# The figures of the job's own analysis, which a run's short summary finds room for before any others.
FOREMOST = (power.people_needed, contrasts.under_glm, precision.own_analysis)


def sections_of(summary: Summary, by_importance: bool = False) -> list[Section]:
    makers = dict.fromkeys((*FOREMOST, *SECTIONS)) if by_importance else SECTIONS
    return [section for make in makers if (section := make(summary))]
