"""Finds the selected problems in clones of the repositories that docs/data.md names."""

import csv
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

Row = dict[str, str]

_SOURCES = {
    "macmpec-box": "macmpec",
    "qpec": "macmpec",
    "contact-convex": "fclib",
    "contact-coulomb": "fclib",
}
# The ends of the paths where a problem may be. An LPCC's name begins with its family.
_PLACES = {
    "macmpec": ["macmpec-json/{}.nl.json"],
    "qpec": ["jump/{}"],
    "mpeclib": ["mpeclib-json/{}.nl.json"],
    "nl": ["cute/{}.nl", "{}.nl"],
    "nosbench": ["casadi/{}.json"],
    "fclib": ["{}.hdf5", "{}.dat", "{}.hdf5.dat"],
    "dimacs": ["{}.mat.gz", "{}.mat"],
    "random": ["input_compact_{}.dat"],
    "bilevel": ["*43254seed/{}.txt"],
    "inverse": ["{}_lpcc.txt"],
}


def selection(collection: str) -> list[Row]:
    """The names and reference values of the problems that the published figures are from."""
    with Path(__file__).with_name("selection.csv").open(newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["source"] == _SOURCES.get(collection, collection)]


def _patterns(row: Row) -> list[str]:
    kind, name = "qpec" if row["pairs_form"] == "qpec" else row["source"], row["name"]
    if kind == "lpcc":
        kind, name = name.split("-", 1)
    return [place.format(name) for place in _PLACES[kind]]


def locate(rows: Sequence[Row], folder: Path) -> list[tuple[Path, Row]]:
    """The file of each problem, anywhere below a folder. Those that are missing are named in a warning."""
    by_name = defaultdict(list)
    for path in sorted(folder.rglob("*")):
        by_name[path.name].append(path)
    found, missing = [], []
    for row in rows:
        paths = [
            path for end in _patterns(row) for path in by_name[Path(end).name] if path.absolute().match(end)
        ]
        found += [(path, row) for path in paths[:1]]
        missing += [] if paths else [row["name"]]
    if missing and not found:
        raise ValueError(f"{folder} has no index.csv, and no published file such as {_patterns(rows[0])[0]}")
    if missing:
        warnings.warn(f"{folder} lacks {len(missing)} problems: {', '.join(missing)}", stacklevel=3)
    return found
