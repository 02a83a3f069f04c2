import docx
import pytest

import medformula as mf

ODD = "<w:b/> & {x}\x07"


def texts(table, column):
    return [cell.text for cell in table.columns[column].cells[1:]]


def headings(file):
    return [each.text for each in file.paragraphs if each.style.name == "Heading 1"]


def test_the_whole_report_is_written_for_word(paper, tmp_path):
    result = paper(labels={"m1": ODD, "a": ODD}).fit()
    assert result.report(tmp_path / "paper.DOCX", digits=2) is None
    file = docx.Document(tmp_path / "paper.DOCX")
    assert headings(file)[:6] == [
        "Model",
        "Sample",
        "Results",
        "Mediators",
        "Sensitivity",
        "Methods",
    ]
    assert len(file.inline_shapes) == 5
    assert all(shape._inline.docPr.get("descr") for shape in file.inline_shapes)
    tables = {table.cell(0, 0).text: table for table in file.tables}
    ratios = result.tidy(exponentiate=True)["estimate"].round(2).tolist()
    assert list(map(float, texts(tables["Effect"], 1)[:3])) == ratios
    order = result.mediators(test=True).sort_values(["q_value", "p_value"]).index
    shown = ODD.replace("\x07", "\\x07")
    assert texts(tables["Mediator"], 0) == [name.replace("m1", shown) for name in order]
    first = result.mediators(test=True).loc[order[0]]
    beta = "{:.2f} ({:.2f} to {:.2f})".format(*first[["beta", "beta_conf_low", "beta_conf_high"]])
    assert texts(tables["Mediator"], 1)[0] == beta
    running = " ".join(each.text for each in file.paragraphs)
    assert f"effect of {shown} on time to death" in running
    assert "Surv(" not in running


def test_a_scan_and_an_interaction_are_too(paper, tmp_path):
    paper("y").scan({"one": ["m0"], "two": ["m1"]}).report(tmp_path / "scan.docx")
    file = docx.Document(tmp_path / "scan.docx")
    assert (texts(file.tables[0], 0), len(file.inline_shapes)) == (["one", "two"], 2)
    paper("y", more="+ a:M").fit().report(tmp_path / "crossed.docx", sensitivity=False)
    assert "Mediators" in headings(docx.Document(tmp_path / "crossed.docx"))


@pytest.mark.parametrize("name", ["paper.pdf", "paper.doc", "paper.txt", "paper.html.gz"])
def test_an_ending_that_cannot_be_written_is_an_error(paper, tmp_path, name):
    for found in (paper("y").fit(), paper("y").scan({"one": ["m0"]})):
        with pytest.raises(mf.DataError, match=r"\.docx or \.html"):
            found.report(tmp_path / name)
    assert not list(tmp_path.iterdir())
