"""Writes .nl files for the tests, in each form. A record is a tuple of letters and numbers."""

import struct

from socmpcc._command import main


def records(prefix):
    """An expression such as "o2 v0 n1.5". A bare number counts the operands of a list."""
    kinds = {"n": float, "s": Short}
    return [(int(w),) if w.isdigit() else (w[0], kinds.get(w[0], int)(w[1:])) for w in prefix.split()]


class Short(int):
    pass


class Name(str):
    pass


def limits(lower, upper):
    if lower is None:
        return ("3",) if upper is None else ("1", float(upper))
    if upper is None:
        return ("2", float(lower))
    return ("4", float(lower)) if lower == upper else ("0", float(lower), float(upper))


def terms(linear):
    return [(j, float(coefficient)) for j, coefficient in linear.items()]


def content(bounds, rows=(), objectives=(), start=None, defined=(), extra=(), form="text", header=None):
    """A row is (expression, linear part, limits), or has a record for the limits of a pair. An objective has
    its sense in place of the limits. `header` replaces some lines of the header, by their numbers from 1."""
    n, body = len(bounds), list(extra)
    for k, (prefix, linear) in enumerate(defined):
        body += [("V", n + k, len(linear), 0), *terms(linear), *records(prefix)]
    for i, (prefix, _, _) in enumerate(rows):
        body += [("C", i), *records(prefix)]
    for i, (prefix, _, sense) in enumerate(objectives):
        body += [("O", i, sense), *records(prefix)]
    body += [("x", len(start or {})), *terms(start or {})]
    body += [("r",), *(ends if ends[0] == "5" else limits(*ends) for _, _, ends in rows)]
    body += [("b",), *(limits(*ends) for ends in bounds)]
    body += [("k", n - 1), *((sum(k <= j for row in rows for k in row[1]),) for j in range(n - 1))]
    for letter, functions in (("J", rows), ("G", objectives)):
        for i, (_, linear, _) in enumerate(functions):
            body += [(letter, i, len(linear)), *terms(linear)] if linear else []
    counts = [sum(len(function[1]) for function in functions) for functions in (rows, objectives)]
    lines = {
        1: ("g" if form == "text" else "b") + "3 1 1 0\t# problem test",
        2: f" {n} {len(rows)} {len(objectives)} 0 0",
        3: f" {len(rows)} {len(objectives)}",
        4: " 0 0",
        5: f" {n} {n} {n}",
        6: f" 0 0 {['text', 'little', 'big'].index(form)} 1",
        7: " 0 0 0 0 0",
        8: f" {counts[0]} {counts[1]}",
        9: " 0 0",
        10: f" {len(defined)} 0 0 0 0",
    } | (header or {})
    return "".join(f"{line}\n" for line in lines.values()).encode() + b"".join(encoded(r, form) for r in body)


def encoded(record, form):
    if form == "text":
        joined = isinstance(record[0], str) and not record[0].isdigit()
        return (record[0] if joined else "").encode() + " ".join(map(str, record[joined:])).encode() + b"\n"
    order, parts = "<" if form == "little" else ">", []
    for field in record:
        if type(field) is Name:
            parts.append(struct.pack(f"{order}i", len(field)))
        if isinstance(field, str):
            parts.append(field.encode())
        else:
            parts.append(struct.pack(order + {int: "i", Short: "h", float: "d"}[type(field)], field))
    return b"".join(parts)


FREE = (None, None)

# max toll·flow with 0 <= flow <= 4 ⊥ flow + 2·toll − 10 and exp(toll) <= 33, through a defined variable.
# Without the last row's lower limit the best toll would be 3; with it, it is 3.25, where the flow is 3.5.
TOLL = {
    "bounds": [(0, None), (0, 4)],
    "defined": [("s-10", {0: 2})],
    "rows": [("o44 v0", {0: 0}, (None, 33.0)), ("v2", {0: 0, 1: 1}, ("5", 3, 2)), ("l0", {0: 1}, (3.25, 9))],
    "objectives": [("o2 v0 v1", {0: 0, 1: 0}, 1), ("n0", {0: -1}, 0)],
    "start": {0: 1},
    "extra": [
        ("S", 0, 1, Name("priority")),
        (1, 7),
        ("S", 5, 1, Name("scale")),
        (2, 0.5),
        ("d", 1),
        (0, 1.0),
    ],
}


def read_solution(path):
    """The message, the duals, the point and the result's number in a .sol file."""
    message, rest = path.read_text(encoding="ascii").split("\n\nOptions\n")
    *lines, last = rest.splitlines()
    count = int(lines[0])
    tolerance = lines[2] == "3"
    first = 1 + count - 2 * tolerance
    duals = int(lines[first + 1])
    numbers = [float(line) for line in lines[first + 4 + tolerance :]]
    assert len(numbers) == duals + int(lines[first + 3]) and last.startswith("objno ")
    return message, numbers[:duals], numbers[duals:], int(last.split()[2])


def run(*words):
    return main([str(word) for word in words])
