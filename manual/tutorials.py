"""Follow the tutorials as a reader would, and paste what their commands print into their pages.

A block whose title is a file's name is saved as that file, and one with the title "add to FILE" is appended to it.
An `sh` block is run unless it has a title, and the `text` block straight after it holds its output.
"""

import argparse
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from manual import DOCS

TUTORIALS = (DOCS / "tutorial.md", DOCS / "tutorial-paper.md")
BLOCK = re.compile(
    r'^```(?P<language>\w+)(?: title="(?P<title>.*?)")?\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?',
    re.DOTALL | re.MULTILINE,
)
STOPPED_EARLY = 75


def follow(page: str, folder: Path, run: Callable[[str, Path], str]) -> str:
    """Take a page's steps in `folder`, and return the page with the output that `run` gives for each command."""

    def take(block: re.Match[str]) -> str:
        language, title, code = block["language"], block["title"], block["code"]
        if title and language != "sh":
            with (folder / title.removeprefix("add to ")).open("a" if title.startswith("add to ") else "w") as file:
                file.write(code)
        if title or language != "sh":
            return block[0]
        output = "".join(run(command, folder) for command in code.splitlines())
        return block[0] if block["output"] is None else f"```sh\n{code}```\n\n```text\n{output}```\n"

    return BLOCK.sub(take, page)


def in_a_shell(command: str, folder: Path) -> str:
    """What a command prints on standard output. Its progress goes to standard error, and so to our terminal."""
    print(f"$ {command}", flush=True)
    done = subprocess.run(command, shell=True, cwd=folder, stdout=subprocess.PIPE, encoding="utf-8")
    if done.returncode != STOPPED_EARLY:
        done.check_returncode()
    return done.stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=TUTORIALS, help="by default, both tutorials")
    for page in parser.parse_args().pages:
        with tempfile.TemporaryDirectory() as folder:
            followed = follow(page.read_text(encoding="utf-8"), Path(folder), in_a_shell)
        page.write_text(followed, encoding="utf-8")


if __name__ == "__main__":
    main()
