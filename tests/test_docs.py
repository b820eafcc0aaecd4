"""The README and the manual: every Python snippet runs, every link leads somewhere, the tables are true."""

import ast
import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import socmpcc
from socmpcc._solve._options import ReferenceOptions

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
FENCED = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)


def read(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if SNIPPET.search(read(p))], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    """A page's snippets share their names, in order. Each result that they leave behind has a finite x."""
    pytest.importorskip("matplotlib").use("Agg")
    monkeypatch.chdir(tmp_path)
    text, names = read(page), {"__name__": "__main__"}
    if "import cvxpy" in text:
        pytest.importorskip("cvxpy")  # it needs a newer Python than the package does
    if "import torch" in text:
        pytest.importorskip("torch")
    for snippet in SNIPPET.finditer(text):
        padding = "\n" * text.count("\n", 0, snippet.start(1))  # so that a traceback gives the page's line
        exec(compile(padding + snippet[1], str(page), "exec"), names)
    pytest.importorskip("matplotlib.pyplot").close("all")
    results = [value for value in names.values() if isinstance(value, socmpcc.Result)]
    assert all(result.status != "not_finite" for result in results)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", read(page)))
        for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def rows(text):
    """The cells of each table row that begins with a name, by that name."""
    cells = (line.split("|")[1:-1] for line in text.splitlines() if line.startswith("| `"))
    return {row[0].strip(" `"): [cell.strip(" `") for cell in row[1:]] for row in cells}


def test_options_have_their_true_defaults():
    common, reference = map(rows, read("options.md").split("## The reference method"))
    for name, parameter in inspect.signature(socmpcc.solve).parameters.items():
        if parameter.default is not parameter.empty:
            assert ast.literal_eval(common[name][0]) == parameter.default, name
    fields = dataclasses.fields(ReferenceOptions)
    assert reference.keys() == {field.name for field in fields}
    for field in fields:
        if field.default is not dataclasses.MISSING:
            assert ast.literal_eval(reference[field.name][1]) == field.default, field.name


def test_every_status_and_field_of_a_result_is_explained():
    fields = [field.name for field in dataclasses.fields(socmpcc.Result) if not field.name.startswith("_")]
    names = [*fields, *socmpcc.Iteration._fields, *map(str, socmpcc.Status)]
    assert [name for name in names if f"`{name}`" not in read("results.md")] == []
