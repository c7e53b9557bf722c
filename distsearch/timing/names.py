"""Condition names that are safe as a file name and stay text in a table's cell."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from keyword import iskeyword

_LONGEST = 48
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_PLAIN = re.compile(rf"[A-Za-z][A-Za-z0-9_-]{{0,{_LONGEST - 1}}}")
_RESERVED = re.compile(
    r"con|prn|aux|nul|(com|lpt)\d"  # Windows devices
    r"|na|nan|nat|null|none|true|false|inf|infinity"  # values to pandas, and so to PsychoPy
    rf"|({_MONTH})(-?\d+){{1,2}}",  # dates to a spreadsheet
    re.IGNORECASE,
)
_TAKEN = re.compile(
    r"(?i)onset|duration|trial(type|number|name)|untilnext|blockname|partner|(event|block)\d+(onset|duration|pause)?"
    r"|weight|modulation|amplitude|run(number|id)?"
)
_RUNS_AS_CODE = re.compile(r"['\s]*([=+@-].|\[.*\]$)")  # or looks marked already, so that a mark can be undone
_SIGNED = re.compile(r"[+-][0-9.]+([eE][+-]?[0-9]+)?")


def safe_names(conditions: Sequence[str]) -> list[str]:
    """A name for each condition, distinct even where letter case is ignored. Plain names are kept.

    Clashes are settled by a digest and not by position, so that reordering a job's conditions
    cannot swap the meaning of files exported earlier.
    """
    slugs = [_slug(name) for name in conditions]
    claims = Counter(slug.lower() for slug in slugs)
    plain_claims = Counter(name.lower() for name in conditions if _is_plain(name))
    names: list[str] = []
    for name, slug in zip(conditions, slugs, strict=True):
        claimed = plain_claims if _is_plain(name) else claims
        if not slug or claimed[slug.lower()] > 1:
            digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:6]
            slug = f"{slug or 'c'}_{digest}"
            while claims[slug.lower()]:
                slug += "x"
            claims[slug.lower()] += 1
        names.append(slug)
    return names


def safe_columns(columns: Sequence[str]) -> list[str]:
    """Headers that PsychoPy can make variables of, and that no reader takes for a time, a condition or a weight."""
    names = [name.replace("-", "_") for name in safe_names(columns)]
    names = [f"value_{name}" if iskeyword(name) or _TAKEN.fullmatch(name.replace("_", "")) else name for name in names]
    return [name if names.count(name) == 1 else f"{name}_{index}" for index, name in enumerate(names, 1)]


class Spelling:
    """How one design's names and values are written in every format. Calling it spells a regressor."""

    def __init__(
        self, regressors: Sequence[str], kinds: Sequence[str], columns: Sequence[str], labelled: Sequence[str] = ()
    ) -> None:
        """`labelled` are the regressors once the outcomes are known."""
        kinds, columns = list(dict.fromkeys(kinds)), list(dict.fromkeys(columns))
        self._regressors = dict(zip(labelled, safe_names(labelled), strict=True))
        self._regressors |= zip(regressors, safe_names(regressors), strict=True)
        self.kind = dict(zip(kinds, safe_names(kinds), strict=True)).__getitem__
        self.column = dict(zip(columns, safe_columns(columns), strict=True)).__getitem__

    def __call__(self, regressor: str) -> str:
        return self._regressors[regressor]

    @staticmethod
    def cell(value: str | float) -> str:
        """A spreadsheet runs text that starts like a formula, and PsychoPy text in brackets: a mark keeps it text."""
        if not isinstance(value, str):
            return f"{value:.15g}"
        text = on_one_line(value)
        return f"'{text}" if _RUNS_AS_CODE.match(text.strip()) and not _SIGNED.fullmatch(text.strip()) else text


def on_one_line(text: str) -> str:
    """With a space for each line break, tab or other control character."""
    return re.sub(r"[\x00-\x1f\x7f\u2028\u2029]", " ", text)


def bids_label(text: str) -> str:
    """The ASCII letters and digits of a name, which are all that BIDS allows in a label."""
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))


def _is_plain(name: str) -> bool:
    return bool(_PLAIN.fullmatch(name)) and not _RESERVED.fullmatch(name)


def _slug(name: str) -> str:
    if _is_plain(name):
        return name
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    slug = "_".join(re.findall("[A-Za-z0-9]+", unaccented))[:_LONGEST]
    return slug if not slug or _is_plain(slug) else f"c_{slug}"


def natural_order(text: str) -> list[str | int]:
    """A sort key that puts run 2 before run 10."""
    parts = re.split("([0-9]{1,18})", text.casefold())
    return [*(int(part) if index % 2 else part for index, part in enumerate(parts))]


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
