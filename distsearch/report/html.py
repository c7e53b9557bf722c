"""What every page shares: its template engine, and figures that it carries within itself."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from distsearch.report import sentences
from distsearch.report.style import save_figure
from distsearch.store.atomic import cannot_write, remove_leftovers, write_text


def render(template: str, path: Path, **context: Any) -> Path:
    """Write a page from a template that extends `base.html.j2`, and return its path. All text is escaped."""
    pages = Environment(
        loader=PackageLoader("distsearch.report", "templates"), autoescape=True, undefined=StrictUndefined
    )
    page = pages.get_template(template).render(context, say=sentences, contents=[])
    write_text(path, page.lstrip())
    return path


def embed(figures: Mapping[str, Figure | None], folder: Path) -> dict[str, str]:
    """Write figures as PNG and PDF, and return each PNG in base 64: a page's `images`.

    None stands for a figure that there is nothing to show in, and removes an earlier one.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in (name for name, figure in figures.items() if figure is None):
            for kind in ("png", "pdf"):
                (folder / f"{name}.{kind}").unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from error
    remove_leftovers(folder)
    paths = {name: save_figure(figure, folder / name) for name, figure in figures.items() if figure is not None}
    return {name: base64.b64encode(path.read_bytes()).decode() for name, path in paths.items()}
