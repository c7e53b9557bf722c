"""What the scripts share: Markdown tables, and an exit with one message."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from distsearch.errors import InputError, StorageError


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


@contextmanager
def one_message() -> Iterator[None]:
    try:
        yield
    except (InputError, StorageError) as error:
        print(error, file=sys.stderr)
        raise SystemExit(2) from None
