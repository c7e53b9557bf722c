"""The weighted criterion of the linear model (Kao, Mandal, Lazar and Stufken 2009)."""

from distsearch.fmri.linear.goal import LinearGoal, check_linear
from distsearch.fmri.linear.problem import LinearProblem
from distsearch.fmri.linear.scores import linear_scores

__all__ = ["LinearGoal", "LinearProblem", "check_linear", "linear_scores"]
