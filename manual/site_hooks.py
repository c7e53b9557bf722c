"""MkDocs hooks. The pages link to the example jobs, which lie outside docs/, so the site gets a page for each."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    for path in sorted(ROOT.glob("jobs/**/*.*")):
        name = path.relative_to(ROOT).as_posix()
        language = "toml" if path.suffix == ".toml" else "sh"
        content = f"# {name}\n\n```{language}\n{path.read_text(encoding='utf-8')}```\n"
        files.append(File.generated(config, f"{name}.md", content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./(jobs/[^)]+)\)", r"](\1.md)", markdown)
