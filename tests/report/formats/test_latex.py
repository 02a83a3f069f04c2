import shutil
import subprocess

import pytest

from medformula.report.formats import latex
from medformula.report.formats.document import Document, Paragraph, Table

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
T1 = r"\usepackage[T1]{fontenc}"


def compile_pdf(folder, documents, preamble=""):
    body = "\n".join(map(latex.render, documents))
    source = rf"\documentclass{{article}}{preamble}\usepackage{{booktabs}}\begin{{document}}"
    (folder / "a.tex").write_text(f"{source}\n{body}\\end{{document}}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stdout
    return (folder / "a.log").read_text(encoding="latin-1")


@needs_latex
@pytest.mark.parametrize("preamble", ["", T1], ids=["OT1", "T1"])
def test_everything_compiles_inside_the_page(
    tmp_path, preamble, fit, comparison, everywhere, awkward
):
    symbols = " ".join(map(chr, [*range(0xA0, 0x180), *range(0x391, 0x3CA)]))
    names = [*awkward, "W" * 120, "1" * 120, "HALLMARK_" * 9, "中文🙂 β̂ x₁\n\x1b", "β" * 70]
    rows = tuple((f"HALLMARK_OXIDATIVE_PHOSPHORYLATION_{k}", *["-10.125"] * 7) for k in range(90))
    long = Document("Scan", (Table(("Set", *"abcdefg"), rows, emphasis=(0,)), Paragraph(symbols)))
    log = compile_pdf(tmp_path, [fit, comparison, long, *map(everywhere, names)], preamble)
    assert "Overfull" not in log
    assert "Missing character" not in log


@needs_latex
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
def test_names_are_printed_as_typed(tmp_path):
    names = ["[1]<b>%", "*a|b", "a--b---c", '#&{}"q"', "a\\b"]
    compile_pdf(tmp_path, [Document("", (Table(("Name",), tuple((n,) for n in names)),))])
    text = subprocess.check_output(["pdftotext", "-layout", "a.pdf", "-"], cwd=tmp_path, text=True)
    assert text.split()[1:-1] == names


def test_symbols_become_maths_and_other_characters_their_code_points():
    source = latex.render(Document("", (Paragraph("β ≤ χ² ŝ 中"),)))
    assert r"$\beta$ $\leq$ $\chi$\textsuperscript{2} \^{s} {[U+4E2D]}" in source
    assert source.startswith(r"% Needs \usepackage{booktabs}")
