"""python -m tools.manual [PAGE ...]: run the manual's code, and rewrite its output and pictures.

What a python block prints stands in a text block under it. A PNG that comes next is the last figure
that the block drew. The file carries that figure's words, so that a test can tell if it is stale.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_EXAMPLE = re.compile(
    r"(?P<block>^```python\n(?P<code>.*?)^```\n)(\n```text\n.*?^```\n)?"
    r"(?P<picture>\n!\[[^\n]*\]\((?P<path>[\w./-]+\.png)\)\n)?",
    re.DOTALL | re.MULTILINE,
)


def run(page: Path) -> tuple[str, dict[Path, Figure]]:
    """The page as it should read, and its pictures. The code writes to the current folder."""
    names: dict[str, object] = {}
    pictures: dict[Path, Figure] = {}

    def refreshed(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as out:
            exec(compile(example["code"], page.name, "exec"), names)
        if bool(example["path"]) != bool(plt.get_fignums()):
            raise ValueError(f"In {page.name}, a plot and its picture must come together.")
        if example["path"]:
            pictures[page.parent / example["path"]] = plt.gcf()
        plt.close("all")
        printed = re.sub(r" +\n", "\n", out.getvalue())
        output = f"\n```text\n{printed}```\n" if printed else ""
        return example["block"] + output + (example["picture"] or "")

    plt.switch_backend("agg")
    return _EXAMPLE.sub(refreshed, page.read_text(encoding="utf-8")), pictures


def words_of(figure: Figure) -> str:
    """Labels, legends and printed estimates, without the spaces that depend on the layout."""
    texts = []
    for axes in figure.axes:
        legend = axes.get_legend()
        texts += [axes.xaxis.label, axes.yaxis.label, *axes.texts]
        texts += legend.get_texts() if legend else []
    return "".join("".join(text.get_text() for text in texts).split())


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            text, pictures = run(page)
        page.write_text(text, encoding="utf-8")
        for path, figure in pictures.items():
            metadata = {"Software": None, "Description": words_of(figure)}
            figure.savefig(path, dpi=110, metadata=metadata)
