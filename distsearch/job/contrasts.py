"""Contrasts written by name, such as "faces - houses" or "(a + b) / 2 - c"."""

import ast
import re
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from distsearch.wording import quoted, some

Means = Mapping[str, Sequence[str]]  # further names, each for the mean of some conditions
_MOST_PARTS = 6


def parse_contrast(text: str, conditions: Sequence[str], means: Means | None = None) -> list[float]:
    """The row of weights. The text is parsed and never run; of two names that fit, the longer wins."""
    terms = {name: [name] for name in conditions}
    terms |= {name: list(parts) for name, parts in (means or {}).items() if name not in terms}
    names = "|".join(re.escape(name) for name in sorted(terms, key=len, reverse=True))
    plain, found = re.subn(rf"(?<![\w.])(?:{names})(?![\w.])", lambda name: f" _{list(terms).index(name[0])} ", text)
    members = (np.array([name in parts for name in conditions]) for parts in terms.values())
    rows = {f"_{index}": row / row.sum() for index, row in enumerate(members)}
    numbers = {f"_{index}": float(name) for index, name in enumerate(terms) if re.fullmatch(r"\d+(\.\d+)?", name)}
    try:
        if len(text) > 1000 or "#" in plain or plain.count("_") != found:
            raise ValueError
        with np.errstate(all="ignore"):
            row = _evaluate(ast.parse(plain.strip().replace("\N{MINUS SIGN}", "-"), mode="eval").body, rows, numbers)
        if row.ndim == 0:
            raise ValueError
    except (SyntaxError, ValueError, KeyError, RecursionError, OverflowError, MemoryError):
        clash = " (numbers name conditions here, so write a weight such as 2 as 2e0)" if numbers else ""
        raise ValueError(f"{quoted(text)} is not a weighted sum of the conditions {some(terms, 40)}{clash}") from None
    return (row + 0.0).tolist()


def _evaluate(node: ast.expr, rows: dict[str, np.ndarray], numbers: dict[str, float]) -> np.ndarray:
    """A number (no axis) or a row of weights (one axis). A name in `numbers` is a number where no row could stand."""
    match node:
        case ast.Name(name):
            return rows[name]
        case ast.Constant(int() | float() as number):
            return np.array(float(number))
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _evaluate(operand, rows, numbers) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, operator, right):
            a, b = _evaluate(left, rows, numbers), _evaluate(right, rows, numbers)
            x, y = (numbers.get(getattr(side, "id", "")) for side in (left, right))
            if isinstance(operator, ast.Add | ast.Sub) and a.ndim == b.ndim:
                return a + b if isinstance(operator, ast.Add) else a - b
            if isinstance(operator, ast.Mult) and a.ndim + b.ndim < 2:
                return a * b
            if isinstance(operator, ast.Mult) and x is not None and _is_row(right, numbers):
                return x * b
            if isinstance(operator, ast.Mult) and y is not None and _is_row(left, numbers):
                return a * y
            if isinstance(operator, ast.Div) and (b.ndim == 0 or y is not None):
                return a / (b if y is None else y)
    raise ValueError


def _is_row(node: ast.expr, numbers: dict[str, float]) -> bool:
    """A sum or a name that is no number. In 2 * 3, -2 * 3 and 1/2 * 3, either side may be the weight."""
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    return is_sum or (isinstance(node, ast.Name) and node.id not in numbers)


def factor_means(names: Sequence[str]) -> dict[str, list[str]]:
    """A name without some of its parts, such as cue_win for cue_win_big and cue_win_small, stands for their mean."""
    found: dict[str, dict[tuple[int, ...], list[str]]] = {}
    for name in names:
        stem, by, column = name.partition("_by_")
        parts = stem.split("_")
        for size in range(1, len(parts) if len(parts) <= _MOST_PARTS else 1):
            for kept in combinations(range(len(parts)), size):
                short = "_".join(parts[index] for index in kept) + by + column
                found.setdefault(short, {}).setdefault((len(parts), *kept), []).append(name)
    # A word that stands in several positions is no level of one factor, and a bare number stays a number.
    return {short: min(own.values()) for short, own in found.items() if len(own) == 1 and re.search(r"[^\W\d_]", short)}


def mean_notes(contrasts: Sequence[str], names: Sequence[str]) -> list[str]:
    """What each of the `factor_means` that the contrasts use stands for."""
    text = " ".join(contrasts)
    return [
        f"In the contrasts, {quoted(short)} is the mean of {some(parts)}."
        for short, parts in factor_means(names).items()
        if short not in names and re.search(rf"(?<![\w.]){re.escape(short)}(?![\w.])", text)
    ]
