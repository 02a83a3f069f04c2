"""Writes a matrix of subjects × features as each vendor would, with its controls and notes."""

import pandas as pd


def save(rows, path, sep="\t"):
    if path.suffix == ".xlsx":
        pd.DataFrame(rows).to_excel(path, header=False, index=False)
    else:
        width = max(map(len, rows)) * (sep != "\t")
        lines = (sep.join(map(str, [*row, *[""] * (width - len(row))])) for row in rows)
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def geo(matrix, path):
    rows = [["!Series_title", '"Made up'], ["!Sample_geo_accession", *matrix.index[::-1]]]
    rows += [["!series_matrix_table_begin"], ["ID_REF", *matrix.index]]
    save([*rows, *([name, *matrix[name]] for name in matrix), ["!series_matrix_table_end"]], path)


def somascan(matrix, path):
    p, corner = matrix.shape[1], ["", "", "", ""]
    rows = [["^HEADER"], ["!Title", '"Made up, with a stray quote'], ["^TABLE_BEGIN"]]
    rows += [
        [*corner, "SeqId", *(f"{k + 10}-{k}" for k in range(p + 1))],
        [*corner, "Target", "None", *matrix.columns],
        [*corner, "Type", "Spuriomer", *["Protein"] * p],
        ["PlateId", "Subarray", "SampleId", "SampleType", *[""] * (p + 2)],
    ]
    rows += [["P1", 1, 3, "Calibrator", "", 9.5, *[7.5] * p]] * 2
    for at, (id, values) in enumerate(matrix.iterrows()):
        rows.append(["P1", at + 1, id, "Sample", "", 0.5, *values])
    save(rows, path)


def olink_wide(matrix, path):
    p = matrix.shape[1]
    rows = [["Made up", "NPX Manager"], ["NPX data"], ["Panel", *["Olink INFLAMMATION"] * (p + 4)]]
    rows += [
        ["Assay", *matrix, "Inc Ctrl 1", "Plate ID", "QC Warning", "QC Deviation from median"],
        ["Uniprot ID", *(f"P0{k}" for k in range(p)), "-", "", "", "Inc Ctrl"],
        ["OlinkID", *(f"OID0{k}" for k in range(p)), "OID99"],
        [],
    ]
    rows += [[id, *values, 2.5, "plate 1", "Pass", 0.125] for id, values in matrix.iterrows()]
    rows += [["CONTROL_SAMPLE_AS", *["No Data"] * p, 2.5, "plate 1", "Pass", 0.25]] * 2
    rows += [[], ["LOD", *[0.5] * p], ["Missing Data freq.", *["4%"] * p]]
    save([*rows, ["Normalization", *["Intensity Normalized (v.2)"] * p]], path, ";")


def olink_long(matrix, path):
    rows = [["Index", "SampleID", "OlinkID", "Assay", "MissingFreq", "LOD", "NPX"]]
    samples = [*matrix.iterrows(), *[("CONTROL_1", matrix.iloc[0])] * 2]
    for at, (id, values) in enumerate(samples, 1):
        for k, (name, value) in enumerate([*values.items(), ("Extension control 1", 0)]):
            rows.append([at, id, f"OID0{k}", name, f"{k}%", 0.5, value])
    save(rows, path, ",")


def nightingale(matrix, path):
    """The single sheet of older deliveries, whose flags stand before the id."""
    p = matrix.shape[1]
    rows = [["", "", "Nightingale Health"], ["Low glucose", "High lactate", "", *["In full"] * p]]
    rows += [["", "", "sampleid", *matrix], ["", "", "", *["mmol/l"] * p]]
    rows += [["", "", "success %", *[99.5] * p]]
    rows += [["", "TAG" * (id == 2), id, *values] for id, values in matrix.iterrows()]
    save([*rows, ["", "", "pool", *["NDEF"] * p]], path, ",")


def nightingale_sheets(matrix, path):
    rows = [["Nightingale Health"], [], ["Sample id", *matrix]]
    for label, text in (("Biomarker name", "In full"), ("Unit", "mmol/l"), ("Subgroup", "")):
        rows.append([label, *[text] * matrix.shape[1]])
    rows += [[id, *values] for id, values in matrix.iterrows()]
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Excel column name": matrix.columns}).to_excel(
            book, sheet_name="Biomarker annotations"
        )
        pd.DataFrame(rows).to_excel(book, sheet_name="Results", header=False, index=False)


WRITERS = {
    "geo.txt": geo,
    "somascan.adat": somascan,
    "olink wide.csv": olink_wide,
    "olink wide.xlsx": olink_wide,
    "olink long.csv": olink_long,
    "nightingale.csv": nightingale,
    "nightingale.xlsx": nightingale,
    "nightingale sheets.xlsx": nightingale_sheets,
}
