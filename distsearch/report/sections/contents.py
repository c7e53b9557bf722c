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


def sections_of(summary: Summary) -> list[Section]:
    return [section for make in SECTIONS if (section := make(summary))]
