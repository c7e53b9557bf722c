"""What the user has said about the task, where its files cannot tell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from distsearch.errors import InputError
from distsearch.timing.read.steps.conditions import matching, named
from distsearch.wording import some


@dataclass(frozen=True)
class Choices:
    """The options of `init --from`, with their patterns resolved to conditions."""

    trial_starts: frozenset[str]
    outcomes: tuple[frozenset[str], ...]  # each holds alternatives that the participant decides between
    planned: frozenset[str]  # conditions whose occurrence and duration the experimenter sets
    response_times: frozenset[str]  # conditions that last until the participant answers
    blocks: int | None  # in each run

    @classmethod
    def of(
        cls,
        names: Mapping[str, str],
        trial_starts: Sequence[str],
        outcomes: Sequence[str],
        planned: Sequence[str],
        response_times: Sequence[str],
        blocks: int | None,
    ) -> "Choices":
        """`names` has the job's name for each of the files' conditions. An option may use either."""

        def resolved(option: str, texts: Sequence[str]) -> frozenset[str]:
            found: set[str] = set()
            for pattern in (part.strip() for text in texts for part in ([text] if text in names else text.split(","))):
                own = {names[name] for name in matching(pattern, names)}
                found |= own or named(option, [pattern], names.values())
            return frozenset(found)

        choices = cls(
            resolved("--trial-start", trial_starts),
            tuple(resolved("--outcomes", [text]) for text in outcomes),
            resolved("--planned", planned),
            resolved("--response-time", response_times),
            blocks,
        )
        decided = [name for alternatives in choices.outcomes for name in alternatives]
        if any(len(alternatives) < 2 for alternatives in choices.outcomes) or len(set(decided)) < len(decided):
            raise InputError("--outcomes: name two or more alternatives each time, as in A,B, and each condition once.")
        if both := choices.planned & {*decided, *choices.response_times}:
            raise InputError(f"--planned: {some(sorted(both))} is also given as the participant's doing. Choose one.")
        if blocks is not None and blocks < 1:
            raise InputError("--blocks: give the number of blocks in a run, which is 1 if there are none.")
        return choices
