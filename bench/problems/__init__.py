"""The benchmark problems. A public collection is read as published, or from a folder with an `index.csv`."""

import csv
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from . import _contact, _dimacs, _lpcc, _nl, _published, _qpec, _serialised
from ._case import Case, Symbolic, Verdict, natural_residual, project
from ._matrices import FORMS, MatrixCase, Rows
from ._variants import UNIT_SPREAD, VARIANT_MARK, Variant, variant

__all__ = [
    "COLLECTIONS",
    "FORMS",
    "UNIT_SPREAD",
    "VARIANT_MARK",
    "Case",
    "MatrixCase",
    "Rows",
    "Symbolic",
    "Variant",
    "Verdict",
    "load",
    "matches",
    "natural_residual",
    "project",
    "variant",
]

# Each collection, and a column that tells its index from the others.
_COLUMNS = {
    "macmpec": "pairs_form",
    "macmpec-box": "pairs_form",
    "qpec": "pairs_form",
    "contact-convex": "contacts",
    "contact-coulomb": "contacts",
    "nosbench": "pairs",
    "dimacs": "largest_cone",
    "lpcc": "best_known",
    "mpeclib": "ipopt_objective",
    "nl": "variables",
}
COLLECTIONS = tuple(_COLUMNS)


def matches(name: str, patterns: Sequence[str] | None) -> bool:
    """Whether a name fits one of some shell-style patterns. With none, every name does."""
    return not patterns or any(fnmatchcase(name, pattern) for pattern in patterns)


def load(collection: str, folder: str | Path, names: Sequence[str] | None = None) -> list[Case]:
    """The problems of a collection, or those whose names fit the patterns in `names`."""
    if collection not in COLLECTIONS:
        raise ValueError(f"collection is {collection!r}, but must be one of {', '.join(COLLECTIONS)}")
    index = Path(folder) / "index.csv"
    if not index.exists():
        rows = [row for row in _published.selection(collection) if _is_wanted(row, collection, names)]
        return [_read(collection, path, row) for path, row in _published.locate(rows, Path(folder))]
    with index.open(newline="", encoding="utf-8") as file:
        reader = csv.DictReader(file)
        if _COLUMNS[collection] not in (reader.fieldnames or ()):
            raise ValueError(
                f"{index} is not an index of {collection}: it has no column {_COLUMNS[collection]}"
            )
        rows = [row for row in reader if _is_wanted(row, collection, names)]
    return [_read(collection, index.parent / row.get("file", f"{row['name']}.nl"), row) for row in rows]


def _is_wanted(row: dict[str, str], collection: str, names: Sequence[str] | None) -> bool:
    if collection == "qpec":
        return _is_qpec(row) and matches(row["name"], names)
    return (row.get("pairs_form") == "box") == (collection == "macmpec-box") and matches(row["name"], names)


def _is_qpec(row: dict[str, str]) -> bool:
    return row.get("pairs_form") == "qpec" or row.get("file", "").endswith(".npz")


def _read(collection: str, path: Path, row: dict[str, str]) -> Case:
    value = row.get("best_known") or row.get("ipopt_objective")
    name, best_known = row["name"], float(value) if value else None
    if collection.startswith("contact-"):
        return _contact.read(path, name, law=collection.removeprefix("contact-"))
    if collection == "dimacs":
        return _dimacs.read(path, name, best_known)
    if collection == "lpcc":
        return _lpcc.read(path, name, best_known)
    if collection == "nl":
        return _nl.read(path, name, best_known)
    if _is_qpec(row):
        return _qpec.read(path, name, best_known, through_casadi=collection == "macmpec")
    return _serialised.read(path, name, best_known)
