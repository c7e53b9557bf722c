"""The numbers that Kao, Majumdar, Mandal and Stufken (2013) print in their section 3."""

from analysis.paper.plan import EFFICIENT, MAXIMIN

# Tables 1 and 2: the maximum, mean and standard error of ten seeds, and mean CPU minutes.
TABLES = {
    (MAXIMIN, "q1", "full"): (75.67, 75.34, 0.08, 0.85),
    (MAXIMIN, "q2", "reduced"): (25.67, 25.48, 0.05, 9.29),
    (MAXIMIN, "q2", "cyclic"): (25.64, 25.54, 0.04, 4.16),
    (MAXIMIN, "q3", "reduced"): (14.19, 14.06, 0.03, 165.96),
    (MAXIMIN, "q3", "cyclic"): (14.41, 14.29, 0.03, 56.54),
    (EFFICIENT, "q1", "full"): (0.835, 0.830, 0.001, 0.88),
    (EFFICIENT, "q2", "reduced"): (0.790, 0.783, 0.002, 11.69),
    (EFFICIENT, "q2", "cyclic"): (0.829, 0.820, 0.002, 5.88),
    (EFFICIENT, "q3", "reduced"): (0.797, 0.783, 0.003, 207.51),
    (EFFICIENT, "q3", "cyclic"): (0.829, 0.823, 0.001, 52.04),
}
LEAST_RG = {(MAXIMIN, "q2", "reduced"): 0.9878, (MAXIMIN, "q3", "reduced"): 0.9799}

# The two-run design for rho = 0.3, at another rho, over the design for that rho.
ROBUSTNESS = {(MAXIMIN, 0.0): 0.951, (MAXIMIN, 0.5): 0.972, (EFFICIENT, 0.0): 0.981, (EFFICIENT, 0.5): 0.920}
