"""The code in the README, the docs and the examples runs, and the links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import medformula as mf
from medformula.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
    *sorted(ROOT.glob("benchmarks/results/*.md")),
]


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_code_runs(page, capsys):
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["mf"] is mf
    if page.parent.name in ("tutorials", "how-to"):
        printed = capsys.readouterr().out
        assert blocks(page, "text") or page.parent.name == "how-to"
        assert all(shown.strip() and shown in printed for shown in blocks(page, "text"))
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("medformula "):
            assert main(shlex.split(line)[1:]) == 0


def test_the_readme_shows_real_output(capsys):
    exec(blocks(PAGES[0], "python")[0], {})
    assert blocks(PAGES[0], "text")[0].removesuffix("...\n") in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-").lower() for t in titles]


def test_every_public_name_is_documented():
    page = read(ROOT / "docs" / "reference" / "api.md")
    for name in set(mf.__all__) - {"__version__"}:
        thing = getattr(mf, name)
        members = (
            dir(thing)
            if isinstance(thing, type) and not name.endswith(("Selector", "Error"))
            else ()
        )
        for each in (name, *(member for member in members if not member.startswith("_"))):
            assert re.search(rf"\b{each}\b", page), each


def test_the_scan_example_finds_the_true_pathway():
    table = runpy.run_path(str(ROOT / "examples" / "gene_set_scan.py"))["table"]
    assert table.set_index("set")["p_value"].idxmin() == "TRUE_PATHWAY"
    assert table["nobs"].nunique() > 10


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "analysis.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in each for each in shown) == 4
    assert any("Leading mediators" in each.get("text/html", "") for each in shown)
    assert "Assumptions" in read(tmp_path / "analysis.html")
