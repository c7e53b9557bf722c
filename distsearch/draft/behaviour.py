"""Tell what the participant did from what the experimenter planned, by the conditions' names and their timing."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from distsearch.draft.choices import Choices
from distsearch.errors import InputError
from distsearch.timing.read.steps.structure import Structure
from distsearch.wording import some


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_FAILURES = _set(
    "miss missed misses error errors err incorrect incorr wrong fail failed failure unsuccessful unsucc noresponse "
    "noresp noanswer nochoice timeout timedout toolate tooslow omission omitted commission falsealarm junk"
)
_OUTCOMES = _FAILURES | _set(
    "correct corr hit hits success successful succesful succ inhibited remembered recalled forgotten forgot sure "
    "unsure accept accepted reject rejected yes sooner correctrejection cr fa cash cashout explode exploded"
)
_ONLY_IN_PAIRS = {"no": "yes", "later": "sooner", "response": "noresponse"}
_NEW_ITEMS = _set("falsealarm fa correctrejection cr")  # in detection, these belong to other trials than hits do
_PHRASES = re.compile(
    r"\b(no (?:response|resp|answer|choice|go)|timed? out|too (?:late|slow)|false alarm|correct rejection)"
)
_FILLERS = _set("trial trials response responses resp event events feedback choice")
ANSWERS = _set(
    "response responses resp press pressed button buttonpress key keypress click rt reply choice choose chose chosen "
    "decision answer rating rate"
)
RESULTS = _set("feedback fb outcome result win won loss lose lost reward noreward gain punishment safe risky")

_MOST_FAILED = 0.25  # of the rows


def words(name: str) -> list[str]:
    spaced = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()
    return _PHRASES.sub(lambda found: found[0].replace(" ", ""), spaced).split()


def says(name: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(name))


def is_failure(name: str) -> bool:
    return says(name, _FAILURES)


def is_reaction_time(column: str) -> bool:
    own = words(column)
    return "rt" in own or "".join(own) in ("responsetime", "reactiontime", "resptime")


def option(flag: str, names: Iterable[str], prefix: str = "") -> str:
    """As it is typed in a shell."""
    return f"{flag} {shlex.quote(prefix + ','.join(sorted(names)))}"


@dataclass
class Behaviour:
    roles: dict[str, str]  # for each condition that stays, a name that it shares with its alternative outcomes
    failures: set[str]  # misses and errors whose names do not say what kind of trial they befell

    def join(self, roles: Iterable[str]) -> None:
        joined = set(roles)
        self.roles = {name: min(joined) if role in joined else role for name, role in self.roles.items()}

    def names(self, roles: Iterable[str]) -> list[str]:
        wanted = set(roles)
        return [name for name, role in self.roles.items() if role in wanted]


def behaviour_of(structure: Structure, choices: Choices, notes: list[str]) -> Behaviour:
    """Conditions that are neither in its roles nor among its failures are key presses, which a job leaves out."""
    counts = Counter(event.condition for run in structure.trials for trial in run for event in trial)
    settled = choices.planned.union(*choices.outcomes)
    stems = _stems([name for name in counts if name not in settled])
    sets = [*choices.outcomes, *(frozenset(names) for names in stems.values() if len(names) > 1)]
    roles = {name: name for name in counts} | {name: min(names) for names in sets for name in names}
    alone = [name for name in counts if name not in settled.union(*sets, choices.trial_starts)]
    failures = {name for name in alone if _is_bare_failure(name, counts, sets)}
    if sum(counts[name] for name in failures) > _MOST_FAILED * counts.total():
        raise InputError(
            f"Many rows are {some(sorted(failures))}, which sounds like the participant's doing. Give each with its "
            f"alternatives, as in --outcomes A,B; or, if you place these trials, {option('--planned', failures)}."
        )
    presses = structure.presses.intersection(alone) - failures - choices.response_times
    if presses:
        notes.append(
            f"Left out, since the participant times them: {some(sorted(presses))}. "
            "--outcomes A,B keeps alternative answers, and --planned NAME an event that you time."
        )
    return Behaviour({name: role for name, role in roles.items() if name not in failures | presses}, failures)


def outcome_words(name: str) -> frozenset[str]:
    return _OUTCOMES.intersection(words(name))


def _stems(names: list[str]) -> dict[tuple[str, ...], list[str]]:
    """Names by what is left of them without their words for an outcome: stop_success and stop_fail leave stop."""
    split = {name: words(name) for name in names}
    stems: dict[tuple[str, ...], list[str]] = {}
    for name, own in split.items():
        paired = {
            word
            for word, opposite in _ONLY_IN_PAIRS.items()
            if word in own and [opposite if each == word else each for each in own] in split.values()
        }
        stem = tuple(word for word in own if word not in _OUTCOMES | paired)
        if not stem and says(name, _NEW_ITEMS):
            stem = ("", "new")
        stems.setdefault(stem, []).append(name)
    # Names that differ only in their spelling are no outcomes, and neither are a bare miss and a bare error.
    return {stem: own for stem, own in stems.items() if any(map(outcome_words, own)) and not all(map(is_failure, own))}


def _is_bare_failure(name: str, names: Iterable[str], sets: list[frozenset[str]]) -> bool:
    """Not so if its other words name a kind of trial that has no other row, in which everything went wrong."""
    if not is_failure(name):
        return False
    rest = set(words(name)) - _OUTCOMES - _FILLERS
    elsewhere = {word for other in names if not is_failure(other) for word in words(other)}
    has_sibling = any(outcome_words(other) == outcome_words(name) for names in sets for other in names)
    return not rest or (rest <= elsewhere and not has_sibling)
