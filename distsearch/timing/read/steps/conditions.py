"""The condition names in users' files: which mean rest, what the options make of them, and which are the job's."""

import re
from collections.abc import Collection, Iterable, Sequence

from distsearch.errors import InputError
from distsearch.timing.names import folded, natural_order, safe_names
from distsearch.timing.read.steps.cells import Event, as_number, is_missing
from distsearch.timing.read.steps.options import Reading
from distsearch.wording import quoted, some

RESPONSE = "(key|button|btn)?(resp(onses?)?|press(es|ed)?)(key|button)?|keys?|keyboard|buttons?|btn"  # as whole words
_REST = {"rest", "null", "fixation", "fix", "baseline", "iti", "isi"}


def means_rest(name: str) -> bool:
    return folded(name) in _REST or is_missing(name)


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """The name itself, or else those that fit with * for any text and in any letter case."""
    if pattern in names:
        return [pattern]
    wildcard = re.compile(".*".join(map(re.escape, re.split(r"\*+", folded(pattern)))), re.DOTALL)
    number = as_number(pattern)
    return [
        name for name in names if wildcard.fullmatch(folded(name)) or (number is not None and as_number(name) == number)
    ]


def matching_any(patterns: Iterable[str], names: Collection[str]) -> set[str]:
    return {name for pattern in patterns for name in matching(pattern, names)}


def named(option: str, patterns: Collection[str], names: Iterable[str]) -> set[str]:
    """As `matching_any`, for an option whose every pattern must fit a name."""
    known = dict.fromkeys(names)
    for pattern in patterns:
        if not matching(pattern, known):
            raise InputError(f"{option}: no condition is named {quoted(pattern)}. They are {some(known, 32)}.")
    return matching_any(patterns, known)


def renaming(names: Sequence[str], reading: Reading, strict: bool, notes: list[str]) -> dict[str, str | None]:
    """What each name becomes under --merge and --ignore: None if its rows are left out."""

    def chosen(option: str, pattern: str, among: Sequence[str]) -> list[str]:
        if not (found := matching(pattern, among)):
            known = some(sorted(set(among), key=natural_order), 32)
            problem = f"{option}: no row is named {quoted(pattern)}. The files name {known}."
            if strict:
                raise InputError(problem)
            notes.append(problem)
        return found

    renamed: dict[str, str | None] = {name: name for name in names}
    for rule in reading.merge:
        new, _, old = (part.strip() for part in rule.partition("="))
        patterns = [old] if old in names else [part.strip() for part in old.split(",")]
        members = [name for pattern in patterns for name in chosen("--merge", pattern, names) if renamed[name] == name]
        renamed |= dict.fromkeys(members, new)
        notes += [f"Read {some(dict.fromkeys(members))} as {quoted(new)}."] if members else []
    every = list(dict.fromkeys([*names, *filter(None, renamed.values())]))
    ignored = {name for pattern in reading.ignore for name in chosen("--ignore", pattern, every)}
    return {name: None if ignored & {name, new} else new for name, new in renamed.items()}


def label_by_name(name: str, conditions: Sequence[str]) -> int | None:
    """The label of the one condition that has this name, in the job or when exported."""
    exported = safe_names(conditions)
    for spelling in (str, folded):
        for names in (exported, conditions):
            labels = [label for label, own in enumerate(names, 1) if spelling(own) == spelling(name)]
            if len(labels) == 1:
                return labels[0]
    return None


def match_conditions(
    mentions: list[Event], conditions: Sequence[str], from_file_names: bool, notes: list[str]
) -> dict[str, str]:
    """The condition of each name that is not rest."""
    first = {mention.condition: mention for mention in reversed(mentions)}
    if list(first) == [""] and len(conditions) == 1:
        return {"": conditions[0]}

    def refusal(name: str, count: int) -> InputError:
        return InputError(
            f"{first[name].place}: {quoted(name)} is not one of the job's {len(conditions)} condition(s): "
            f"{some(conditions, 32)} (the files name {count}). "
            "Use the job's names, leave these rows out with --ignore NAME, or rename them with --merge NEW=NAME."
        )

    found = {name: conditions[label - 1] for name in first if (label := label_by_name(name, conditions))}
    others = sorted(first.keys() - found.keys(), key=natural_order)
    rests = [name for name in others if means_rest(name) or as_number(name) == 0]
    unknown = [name for name in others if name not in rests]
    plain = dict(zip(first, safe_names(list(first)), strict=True))
    guessed = _by_words(unknown, conditions) if from_file_names else {}
    guessed |= {name: plain[name] for name in unknown if plain[name] in conditions}
    if unknown and not found and not guessed:
        guessed = _by_number([first[name] for name in unknown], conditions, from_file_names)
        is_lone = from_file_names and len(first) == 1
        if not guessed and len(unknown) == len(conditions) and (is_lone or _are_numbered(conditions)):
            guessed = dict(zip(unknown, conditions, strict=True))
    if unmatched := [name for name in unknown if name not in guessed]:
        raise refusal(unmatched[0], len(found) + len(unknown))
    if guessed:
        pairs = (f"{quoted(name)} as {quoted(condition)}" for name, condition in guessed.items())
        notes.append(f"The files' names differ from the job's. Read {', '.join(pairs)}.")
    found |= guessed
    for name in rests:
        # While a condition is absent, "0" or "baseline" may well be that condition.
        if len(set(found.values())) < len(conditions):
            raise refusal(name, len(first))
        count = sum(mention.condition == name for mention in mentions)
        notes.append(f"{first[name].place}: {quoted(name)} is no condition; read as rest ({count} in all).")
    return found


def _words(name: str) -> str:
    return " " + " ".join(re.findall(r"[^\W_]+", folded(name))) + " "


def _by_words(names: list[str], conditions: Sequence[str]) -> dict[str, str]:
    """File names such as sub-01_faces_onsets, which hold one condition's name as whole words."""
    own_words = [_words(name) for name in safe_names(conditions)]
    found = {}
    for name in names:
        inside = [words for words in own_words if words in _words(name)]
        longest = max(inside, key=len, default="")
        if inside.count(longest) == 1 and all(words in longest for words in inside):
            found[name] = conditions[own_words.index(longest)]
    return found


def _by_number(mentions: list[Event], conditions: Sequence[str], from_file_names: bool) -> dict[str, str]:
    if any(as_number(name) is not None for name in conditions):
        return {}
    prefix = "(?i)^(ev|cond|condition|stim)[-_. ]?" if from_file_names else "^"
    found = {}
    for mention in mentions:
        value = as_number(re.sub(prefix, "", mention.condition))
        if value is None and _are_numbered(conditions):
            value = mention.code
        if value is None or value not in range(1, len(conditions) + 1):
            return {}
        found[mention.condition] = conditions[int(value) - 1]
    return found


def _are_numbered(conditions: Sequence[str]) -> bool:
    return all(name == f"condition{label}" for label, name in enumerate(conditions, 1))
