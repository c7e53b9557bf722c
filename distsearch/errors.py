"""The errors that are the user's to mend, as opposed to faults of the program."""

FAILED_CHECK, BAD_INPUT, CANNOT_WRITE, STOPPED_EARLY = 1, 2, 74, 75


class InputError(ValueError):
    """The input is bad. The message names the file, the key or the line, and says how to mend it.

    It is a `ValueError`. On the command line it becomes the exit code 2.
    """


class _Placed(InputError):
    """Keeps the place apart from the problem, for callers that name the place in their own way."""

    def __init__(self, where: str, problem: str) -> None:
        super().__init__(where, problem)
        self.where, self.problem = where, problem

    def __str__(self) -> str:
        return f"{self.where}: {self.problem}"


class BadJob(_Placed):
    """Its place is the job's file, or "job" for one from no file."""


class BadKey(_Placed):
    """Its place is a dotted job key, for which a command may have an option."""


def without_source(error: InputError) -> str:
    """The message on one line, without the job's name."""
    return " ".join((error.problem if isinstance(error, BadJob) else str(error)).split())


class StorageError(OSError):
    """A file could not be written, as on a full disk. What was stored before is intact.

    It is an `OSError`. On the command line it becomes the exit code 74.
    """


def exit_code(error: Exception) -> int:
    return CANNOT_WRITE if isinstance(error, StorageError) else BAD_INPUT
