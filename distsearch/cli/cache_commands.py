"""The commands that work on a cache of local optima."""

import json
from pathlib import Path
from typing import Annotated

import typer

from distsearch.cli.common import CacheFile, Json, is_root, show
from distsearch.errors import FAILED_CHECK


def list_cache(file: CacheFile, as_json: Json = False) -> None:
    """Show the tables in a cache."""
    from distsearch.workflow.cache_tasks import list_cache

    tables = list_cache(file)
    lines = (
        f"table {number}: {table['points']:,} points ({table['unfinished']:,} unfinished), "
        + (f"{table['ceilings']:,} with a ceiling, " if table["ceilings"] else "")
        + f"mean Phi {table['mean_phi']:.5f}, rho {table['rhos']}\n  {json.dumps(table['setting'])}"
        for number, table in enumerate(tables, 1)
    )
    show([json.dumps(tables, indent=2)] if as_json else lines)


def merge(
    target: Annotated[Path, typer.Argument(metavar="TARGET", help="The cache to add to.")],
    sources: Annotated[list[Path], typer.Argument(metavar="SOURCE...", help="The caches to copy from.")],
) -> None:
    """Copy new and better entries into TARGET."""
    from distsearch.store.cache import OptimaCache

    if not is_root():
        return
    for source in sources:
        OptimaCache(target).merge_from(OptimaCache(source))
        show([f"Merged {source} into {target}."])


def verify_cache(file: CacheFile) -> None:
    """Score every design and prove every ceiling again, and name the wrong entries."""
    from distsearch.workflow.cache_tasks import verify_cache

    entries, problems = verify_cache(file)
    show([*problems, f"{file}: {entries:,} entries, {len(problems):,} problem(s)."])
    if problems:
        raise typer.Exit(FAILED_CHECK)
