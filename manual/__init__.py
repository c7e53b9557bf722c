"""The tools that write the generated parts of the manual. They run from the root of the repository."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
