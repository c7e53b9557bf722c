"""A small job that is drawn in a second or so, and its files as a lab would read them."""

import csv


def small(count=12, names="ab", experiment=None, **sections):
    return {
        "experiment": {"tr": 2.0, "iti": [2.0, 4.0], "lead_out": 12.0} | (experiment or {}),
        "trials": [{"names": list(names), "count": count, "duration": 1.0}],
        "analysis": {"model": "spm"},
        "hrf": {"time_to_peak": [5.0, 6.0], "time_to_onset": 0.0},
        "objective": {"contrasts": ["a - b"]},
        "search": {"generations": 1},
    } | sections


def tables(folder):
    """The content of every design file, by its name."""
    return {path.name: path.read_bytes() for path in folder.rglob("*.tsv") if "outdated" not in path.parts}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


def notes(result, code):
    return " ".join(note.text for note in result.metrics.notes if note.code == code)
