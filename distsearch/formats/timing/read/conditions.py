"""The condition names in users' files: which mean rest, what the options make of them, and which are the job's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from distsearch.errors import InputError
from distsearch.formats.timing.names import folded, natural_order, quoted, safe_names, some
from distsearch.formats.timing.read.cells import as_number, is_missing
from distsearch.formats.timing.read.options import Reading

RESPONSE = "(key|button|btn)?(resp(onses?)?|press(es|ed)?)(key|button)?|keys?|keyboard|buttons?|btn"  # as whole words
_REST = {"rest", "null", "fixation", "fix", "baseline", "iti", "isi"}


@dataclass(frozen=True)
class Mention:
    """A condition's name as the files spell it."""

    name: str
    place: str
    code: int | None = None  # the number that the file gives with the name


def means_rest(name: str) -> bool:
    return folded(name) in _REST or is_missing(name)


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The name itself, or else those that fit with * for any text and in any letter case."""
    if pattern in names:
        return [pattern]
    wildcard = re.compile(".*".join(map(re.escape, re.split(r"\*+", folded(pattern)))), re.DOTALL)
    number = as_number(pattern)
    return [
        name for name in names if wildcard.fullmatch(folded(name)) or (number is not None and as_number(name) == number)
    ]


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
    mentions: list[Mention], conditions: Sequence[str], from_file_names: bool, notes: list[str]
) -> dict[str, int]:
    """The label 1..Q of each name, or 0 for rows that are rest."""
    first = {mention.name: mention for mention in reversed(mentions)}
    labels = {name: label for name in first if (label := label_by_name(name, conditions))}
    if list(first) == [""] and len(conditions) == 1:
        return {"": 1}
    unknown = [first[name] for name in sorted(first.keys() - labels.keys(), key=natural_order)]
    rests = [m for m in unknown if means_rest(m.name) or as_number(m.name) == 0]
    unknown = [mention for mention in unknown if mention not in rests]
    guessed = _by_words(unknown, conditions) if from_file_names else {}
    plain = dict(zip(first, safe_names(list(first)), strict=True))
    guessed |= {m.name: conditions.index(plain[m.name]) + 1 for m in unknown if plain[m.name] in conditions}
    if unknown and not labels and not guessed:
        guessed = _by_number(unknown, conditions, from_file_names) or _by_order(unknown, conditions)
        if from_file_names and len(first) == len(conditions) == 1:
            guessed = {unknown[0].name: 1}
    for mention in unknown:
        if mention.name not in guessed:
            raise _unknown(mention, conditions, len(labels) + len(unknown))
    if guessed:
        pairs = (f"{quoted(name)} as {quoted(conditions[label - 1])}" for name, label in guessed.items())
        notes.append(f"The files' names differ from the job's. Read {', '.join(pairs)}.")
    labels |= guessed
    for mention in rests:
        # While a condition is absent, "0" or "baseline" may well be that condition.
        if len(set(labels.values())) < len(conditions):
            raise _unknown(mention, conditions, len(first))
        count = sum(other.name == mention.name for other in mentions)
        notes.append(f"{mention.place}: {quoted(mention.name)} is no condition; read as rest ({count} in all).")
    return labels | {mention.name: 0 for mention in rests}


def _words(name: str) -> str:
    return " " + " ".join(re.findall(r"[^\W_]+", folded(name))) + " "


def _by_words(mentions: list[Mention], conditions: Sequence[str]) -> dict[str, int]:
    """File names such as sub-01_faces_onsets, which hold one condition's name as whole words."""
    own_words = [_words(name) for name in safe_names(conditions)]
    labels = {}
    for mention in mentions:
        inside = [words for words in own_words if words in _words(mention.name)]
        longest = max(inside, key=len, default="")
        if inside.count(longest) == 1 and all(words in longest for words in inside):
            labels[mention.name] = own_words.index(longest) + 1
    return labels


def _by_number(mentions: list[Mention], conditions: Sequence[str], from_file_names: bool) -> dict[str, int]:
    if any(as_number(name) is not None for name in conditions):
        return {}
    labels = {}
    for mention in mentions:
        prefix = "(?i)^(ev|cond|condition|stim)[-_. ]?" if from_file_names else "^"
        value = as_number(re.sub(prefix, "", mention.name))
        if value is None and _are_numbered(conditions):
            value = mention.code
        if value is None or value not in range(1, len(conditions) + 1):
            return {}
        labels[mention.name] = int(value)
    return labels


def _by_order(mentions: list[Mention], conditions: Sequence[str]) -> dict[str, int]:
    if not _are_numbered(conditions) or len(mentions) != len(conditions):
        return {}
    return {mention.name: label for label, mention in enumerate(mentions, 1)}


def _are_numbered(conditions: Sequence[str]) -> bool:
    return all(name == f"condition{label}" for label, name in enumerate(conditions, 1))


def _unknown(mention: Mention, conditions: Sequence[str], names_in_files: int) -> InputError:
    return InputError(
        f"{mention.place}: {quoted(mention.name)} is not one of the job's {len(conditions)} condition(s): "
        f"{some(conditions, 32)} (the files name {names_in_files}). "
        "Use the job's names, leave these rows out with --ignore NAME, or rename them with --merge NEW=NAME."
    )
