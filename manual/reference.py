"""Write the pages of docs/reference from the code. What lacks a description stops it, and is named."""

from manual import DOCS, commands, job_keys, python_names, summary_keys

PAGES = {
    DOCS / "reference/commands.md": commands.write,
    DOCS / "reference/job-keys.md": job_keys.write,
    DOCS / "reference/summary.md": summary_keys.write,
    DOCS / "reference/python.md": python_names.write,
}

if __name__ == "__main__":
    for path, write in PAGES.items():
        path.write_text(write(), encoding="utf-8")
