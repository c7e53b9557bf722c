"""neurodesign-plus in an environment of its own, so that it is no dependency of ours."""

import json
import os
import subprocess
import venv
from pathlib import Path
from typing import Any

REQUIREMENT = "neurodesign-plus==2.0.0"


def installed(folder: Path) -> Path:
    """The environment's interpreter. The first call needs a network."""
    python = folder.absolute() / "bin/python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True)
    return python


def drive(python: Path, driver: str, given: dict[str, Any], found: Path) -> Any:
    """Run a script of this folder on one core. It reads JSON on standard input, and writes JSON to `found`."""
    line = [str(python), "-P", str(Path(__file__).with_name(driver))]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(line, input=json.dumps(given | {"out": str(found)}), text=True, env=one_thread, check=True)
    return json.loads(found.read_text())
