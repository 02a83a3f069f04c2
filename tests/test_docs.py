"""The manual's code runs and gives what it shows, and its links and signatures are right."""

import inspect
import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
import sklearn
from nbclient import NotebookClient
from packaging.version import Version
from PIL import Image

import medformula as mf
from medformula.cli import main
from tools import manual

ROOT = Path(__file__).parents[1]
PAGES = [*manual.PAGES, *sorted(ROOT.glob("benchmarks/results/*.md"))]


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_page_shows_what_its_code_gives(page):
    """If not, `python -m tools.manual PAGE` rewrites it."""
    text, pictures = manual.run(page)
    shown = read(page)
    if "IterativeImputer" in text and Version(sklearn.__version__) < Version("1.9"):
        text, shown = (re.sub(r"\d", "0", each) for each in (text, shown))  # its draws differ
    assert text == shown
    for path, figure in pictures.items():
        with Image.open(path) as stored:
            assert stored.info["Description"] == manual.words_of(figure), path.name
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("medformula "):
            assert main(shlex.split(line)[1:]) == 0


def test_every_tutorial_and_how_to_shows_output():
    lessons = [page for page in PAGES if page.parent.name in ("tutorials", "how-to")]
    assert [page.name for page in lessons if not blocks(page, "text")] == []


def test_formulas_become_mathml():
    maths = pytest.importorskip("tools.maths", reason="needs the docs extra")
    page = maths.on_page_content(r'<p><span class="arithmatex">\(p &lt; \sqrt{n}\)</span></p>')
    assert re.search(r"<math .*<mi>p</mi><mo>&#x0003C;</mo><msqrt>", page)
    with pytest.raises(ValueError, match="cannot be drawn"):
        maths.on_page_content(r'<div class="arithmatex">\[\unheardof x\]</div>')


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-").lower() for t in titles]


def signature(name, function):
    """As the page writes it: without `self` and the types."""
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return name + str(inspect.Signature(bare)).replace("'", '"')


def test_every_public_name_is_documented_with_its_signature():
    things = [(name, getattr(mf, name)) for name in mf.__all__ if name != "__version__"]
    for name, thing in list(things):
        if isinstance(thing, type) and not name.endswith(("Selector", "Error")):
            things += [(each, getattr(thing, each)) for each in dir(thing) if each[0] != "_"]
    wanted = {
        signature(name, thing) if inspect.isroutine(thing) or thing is mf.Model else name
        for name, thing in things
    }
    page = read(ROOT / "docs" / "reference" / "api.md")
    assert [each for each in wanted if f"`{each}`" not in page] == []


@pytest.mark.manual
def test_the_scan_example_finds_the_true_pathway():
    table = runpy.run_path(str(ROOT / "examples" / "gene_set_scan.py"))["table"]
    assert table.set_index("set")["p_value"].idxmin() == "TRUE_PATHWAY"
    assert table["nobs"].nunique() > 10


@pytest.mark.manual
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
