import resource
import subprocess
import sys
from contextlib import contextmanager

import pytest


@pytest.fixture
def spawn():
    """Starts Python scripts as real processes, and kills those that outlive the test."""
    children = []

    def start(script, *arguments):
        command = [sys.executable, "-u", "-c", script, *map(str, arguments)]
        children.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return children[-1]

    yield start
    for child in children:
        child.kill()
        child.wait()
        child.stdout.close()


@pytest.fixture
def full_disk(monkeypatch):
    """A context in which the kernel refuses to let a file grow past 1,000 bytes."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # an import would leave it cut short

    @contextmanager
    def limit():
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limit
