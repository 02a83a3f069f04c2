import json

import medformula as mf
from medformula.notes import Note, data, fit, said


def test_a_note_is_the_same_however_its_values_are_given_or_stored():
    note = data.incomplete_rows(3, 10, (("age", 1), ("bmi", 2)))
    assert note == data.incomplete_rows(3, gaps=(("age", 1), ("bmi", 2)), given=10)
    assert {Note.restore(json.loads(json.dumps(note)))} == {note}
    assert str(note) == "Dropped 3 of 10 rows for missing values in bmi (2) and age (1)."


def test_cautions_come_first():
    assert said([data.transposed("M"), fit.no_ridge()])[0].startswith("With tau=0")


def test_a_name_that_reads_like_a_note_does_not_reach_the_methods_paragraph():
    frame = mf.example_data().iloc[:60, :10].set_index("id")
    groups = {"Imputed": frame.filter(like="cg").T}
    lines = "Imputed ~ smoking; fev1 ~ smoking + Imputed"
    result = mf.Model(lines, data=frame.iloc[:, :7], groups=groups).fit()
    assert result.notes[0].startswith("Imputed has its subjects in columns")
    assert "We imputed" not in result.report()
