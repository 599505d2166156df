"""Tables as people save them give the same numbers as a clean one, or a message with the place."""

import gzip
import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from prwkit._tools.readers import Choice, Format, read_samples

VALUES = np.array([[1.25, -1200.5, 3], [2.5, 3400.25, 4], [-0.75, 12.125, 9], [4, -7.5, 1], [3.125, 88, 4]])
FRAME = pd.DataFrame(VALUES, columns=["höhe", "sepal width", "n"])
CLEAN = FRAME.to_csv(index=False)
BODY = CLEAN.split("\n", 1)[1]
GERMAN = FRAME.to_csv(index=False, sep=";", decimal=",")


def savetxt(**options):
    text = io.StringIO()
    np.savetxt(text, VALUES, **options)
    return text.getvalue()


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads texts or bytes as the files 0.csv, 1.csv and so on."""
    monkeypatch.chdir(tmp_path)

    def read(*contents, form=Format(), **choice):
        for index, content in enumerate(contents):
            (tmp_path / f"{index}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        notes = []
        samples, names = read_samples([f"{i}.csv" for i in range(len(contents))], form, Choice(**choice), notes)
        return samples, names, "\n".join(notes)

    return read


SAME = {
    "BOM": (CLEAN.encode("utf-8-sig"), ""),
    "gzip": (gzip.compress(CLEAN.encode()), ""),
    "separate accents": (CLEAN.replace("ö", "o\u0308"), ""),
    "decimal commas": (GERMAN, ""),
    "decimal commas, no header": (GERMAN.split("\n", 1)[1], "no header"),
    "decimal commas in quotes": (FRAME.to_csv(index=False, decimal=","), ""),
    "thousands points": (GERMAN.replace("1200", "1.200").replace("3400", "3.400"), ""),
    "thousands spaces": (GERMAN.replace("1200", "1\u00a0200"), ""),
    "thousands commas": (CLEAN.replace("3400.25", '"3,400.25"'), ""),
    "minus signs": (CLEAN.replace("-", "−"), ""),
    "CRLF": (CLEAN.replace("\n", "\r\n"), ""),
    "CR": (CLEAN.replace("\n", "\r"), ""),
    "title": ("Measured in 2024, site A\n\n" + CLEAN, "skipped line 1,"),
    "title as wide as the table": ("Leaves, stems, roots\n\n" + CLEAN, "skipped line 1,"),
    "padded title and details": ("Plants;;\nRows;5;\n;;\n" + GERMAN, "skipped lines 1, 2,"),
    "title, no header": ("Plants\n" + BODY, "skipped line 1,"),
    "units": (CLEAN.replace(",n\n", ",n\ncm,cm,\n"), "skipped line 2,"),
    "groups above the names": ("size,,count\n" + CLEAN, "skipped line 1,"),
    "Excel's hint": ("sep=;\n" + GERMAN, ""),
    "empty rows": ("\n" + CLEAN.replace("\n", "\n \n,,\n"), ""),
    "trailing separators": (CLEAN.replace("\n", ",\n"), ""),
    "trailing separators in the data alone": (CLEAN.split("\n")[0] + "\n" + BODY.replace("\n", ",\n"), ""),
    "no header": (BODY, "by position"),
    "pandas index": (FRAME.to_csv(), "column 1 as a row index"),
    "shuffled pandas index": (FRAME.set_axis([7, 2, 9, 4, 0]).to_csv(), "column 1 as a row index"),
    "pandas index, saved twice": (pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(), "'Unnamed: 0') as a row index"),
    "pandas index, no header": (FRAME.to_csv(header=False), "column 1 as a count of the rows"),
    "pandas numbered columns": (pd.DataFrame(VALUES).to_csv(), "line 1 is the header"),
    "pandas numbered columns, no index": (pd.DataFrame(VALUES).to_csv(index=False), "line 1 is the header"),
    "named index": (FRAME.set_axis([7, 2, 9, 4, 0]).to_csv(index_label="Sample_ID"), "as an identifier"),
    "R write.csv": (FRAME.set_axis(list("12345")).to_csv(quoting=2).replace("sepal w", "sepal.w"), "a row index"),
    "R write.table": (FRAME.set_axis(list("12345")).to_csv(sep=" ", quoting=2, index_label=False), "a row index"),
    "R's X": (FRAME.set_axis(range(1, 6)).to_csv(index_label="X"), "a count of the rows"),
    "savetxt": (savetxt(), "no header"),
    "savetxt with a header": (savetxt(delimiter=",", header="höhe,sepal width,n"), ""),
    "case, spaces and order": (FRAME.iloc[:, ::-1].to_csv(index=False, header=[" N", "Sepal_Width ", "HÖHE"]), ""),
    "text with other separators": (FRAME.assign(note='a;1;2|"b"\nc').to_csv(index=False), "('note') as text"),
    "labels that Python reads as numbers": (FRAME.assign(well="1_2").to_csv(index=False), "('well') as text"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_as_people_save_it_equals_the_clean_one(read, name):
    content, note = SAME[name]
    (clean, other), names, notes = read(CLEAN, content)
    np.testing.assert_array_equal(clean.points, VALUES)
    np.testing.assert_array_equal(other.points, VALUES)
    assert names == tuple(FRAME.columns)
    assert note in notes if note else not notes


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-1e20, 1e20)),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    st.booleans(),
)
def test_what_pandas_writes_is_read_back_exactly(tmp_path_factory, values, marks, index):
    path = tmp_path_factory.mktemp("round") / "table.csv"
    pd.DataFrame(values).add_prefix("f").to_csv(path, sep=marks[0], decimal=marks[1], index=index, float_format="%.17e")
    [sample], _ = read_samples([str(path)], Format(), Choice(columns=["f*"]), [])
    np.testing.assert_array_equal(sample.points, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("12.125", ""), r"line 4, column 2 \('sepal width'\): the cell is empty"),
        ("Title\n\n" + CLEAN.replace("12.125", "n/a"), r"line 6, column 2 .*'n/a'"),
        (CLEAN.replace("12.125", "1e999"), r"line 4, column 2 .*'1e999'"),
        (CLEAN.replace("12.125", "10²"), r"line 4, column 2 .*'10²' is not a number"),
        (CLEAN.replace("1.25,-1200.5,3.0", "NA,NA,NA"), r"line 2, column 1 "),
        (BODY.replace("1.25", "oops"), r"line 1, column 1: 'oops'.*--header 1"),
        (BODY.replace("1.25", ""), r"line 1, column 1: the cell is empty"),
        (GERMAN.replace("-7,5", "-7.5"), r"line 5, column 2 .*'-7.5'"),
        (CLEAN.replace("12.125,", ""), r"line 4, column 3: the row has 2 cells, but the table has 3"),
        (CLEAN.replace("12.125", "12,125"), r"line 4, column 4: the row has 4 cells"),
        (CLEAN.replace("12.125", '"12.125'), r"line 4: a quote"),
        (FRAME.assign(n="3.5 kg").to_csv(index=False), r"line 2, column 3 .*'3.5 kg' is not a number"),
        (CLEAN + CLEAN, r"line 7, column 1 .*'höhe' is not a number"),
        (CLEAN + ",".join(map(str, VALUES.sum(axis=0))), r"line 7 looks like a row of totals"),
        (FRAME.set_axis([*"abcd", "Mean"]).to_csv(), r"line 6 looks like a row of totals"),
        ("a,b\n" + BODY, r"line 1: the header has 2 names"),
        ("a;b\n1.234;5\n2.500;6\n", r"line 2, column 1 \('a'\).*--decimal"),
        ("a\tb\n7\t1,234\n9\t2,500\n", r"line 2, column 2 \('b'\).*--decimal"),
        ("x\n1,5\n2,25\n", r"line 2: '1,5' could be one number or two columns"),
        ("0,1,2\n3,4,5\n9,7,7\n", r"line 1: .*could be column names or data"),
        ("2019,2020,2021\n" + BODY.replace(".0\n", ".5\n"), r"line 1: .*could be column names or data"),
        ("a,b,c\nd,e,f\n" + BODY, r"line 1 or line 2 could be the header"),
        ("", "is empty"),
        ("a,b\n", "has no rows of numbers"),
        (b"PK\x03\x04rest", "is a spreadsheet"),
        (pickle.dumps([1.0]), "never opened"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(CLEAN.encode())[:-20], "cut off"),
        *((CLEAN.encode(name), "--encoding cp1252 or --encoding utf-16") for name in ("utf-16", "utf-16-be", "cp1252")),
    ],
    ids=lambda value: "" if len(value) > 60 or isinstance(value, bytes) else value,
)
def test_a_bad_or_ambiguous_table_is_refused_with_the_place(read, content, message):
    with pytest.raises(ValueError, match=rf"0\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "form", "expected"),
    [
        ("a;b\n1.234;5\n2.500;6\n", Format(decimal=","), [[1234, 5], [2500, 6]]),
        ("a;b\n1.234;5\n2.500;6\n", Format(decimal="."), [[1.234, 5], [2.5, 6]]),
        ("a;b\n1.234;5,5\n2.500;6\n", Format(), [[1234, 5.5], [2500, 6]]),
        ("x\n1,5\n2,25\n", Format(decimal=","), [[1.5], [2.25]]),
        ("0,0\n3,4\n", Format(), [[0, 0], [3, 4]]),
        ("1,2,3\n4,5,6\n", Format(), [[1, 2, 3], [4, 5, 6]]),
        ("0,1,2\n3,4,5\n", Format(header=0), [[0, 1, 2], [3, 4, 5]]),
        ("0,1,2\n3,4,5\n", Format(header=1), [[3, 4, 5]]),
        ('"open\n7,8\na,b\n3,4\n', Format(header=3), [[3, 4]]),
        ("x\n1.5\n", Format(), [[1.5]]),
        ("1:2\n", Format(separator=":"), [[1, 2]]),
    ],
)
def test_options_and_evidence_settle_a_doubt(read, content, form, expected):
    assert read(content, form=form)[0][0].points.tolist() == expected


def test_a_row_counter_is_never_used_silently(read):
    counting, real = "t,v\n0,1.5\n1,2.5\n2,0.5\n3,7\n", "t,v\n5,1.5\n5,2.5\n2,0.5\n3,7\n"
    _, names, notes = read(counting, counting)
    assert (names, "('t') as a count of the rows" in notes) == (("v",), True)
    _, names, notes = read(counting, real)
    assert (names, "counts the rows, but is used" in notes) == (("t", "v"), True)
    assert read(counting, counting, columns=["t", "v"])[1:] == (("t", "v"), "")
    assert "If it is a row index, pass --exclude 1" in read(FRAME.set_axis([7, 2, 9, 4, 0]).to_csv(header=False))[2]


@pytest.mark.parametrize(
    ("choice", "columns"),
    [
        ({"columns": ["N", "1"]}, [2, 0]),
        ({"columns": ["2-3"]}, [1, 2]),
        ({"columns": ["sepal*"]}, [1]),
        ({"exclude": ["Höhe"]}, [1, 2]),
        ({"weights": "n"}, [0, 1]),
    ],
)
def test_columns_are_chosen_by_name_number_range_or_pattern(read, choice, columns):
    [sample], _, _ = read(CLEAN, **choice)
    np.testing.assert_array_equal(sample.points, VALUES[:, columns])
    np.testing.assert_array_equal(sample.weights, VALUES[:, 2] if "weights" in choice else None)


@pytest.mark.parametrize(
    ("second", "choice", "message"),
    [
        (CLEAN, {"columns": ["depth"]}, "--columns: 0.csv has no column 'depth'. Its columns are 'höhe'"),
        (CLEAN, {"exclude": ["depth"]}, "--exclude: 0.csv has no column 'depth'"),
        (CLEAN, {"exclude": ["*"]}, "no column of numbers left"),
        (CLEAN, {"weights": "1"}, "line 4, column 1 .*negative"),
        (FRAME.assign(n=0).to_csv(index=False), {"weights": "n"}, "all weights of '1.csv' are zero"),
        (FRAME.assign(extra=0.5).to_csv(index=False), {}, "1.csv has the feature 'extra', but 0.csv does not"),
        (
            FRAME.assign(n="three").to_csv(index=False),
            {},
            r"0.csv has the feature 'n', but 1.csv does not \(.* as text",
        ),
        ("1.5,2\n", {}, "0.csv has 3 feature columns, but 1.csv has 2"),
    ],
    ids=lambda value: "" if "\n" in value else None,
)
def test_columns_that_do_not_fit_are_named(read, second, choice, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, second, **choice)


def test_groups_keep_their_order_and_rows(read):
    text = FRAME.assign(kind=["ж", " a", "ж", "a ", "ж"]).to_csv(index=False).encode("cp1251", "replace")
    samples, _, _ = read(text, form=Format(encoding="cp1251"), group="kind", weights="n")
    assert [sample.source for sample in samples] == ["ж", "a"]
    np.testing.assert_array_equal(np.c_[samples[1].points, samples[1].weights], VALUES[[1, 3]])
    with pytest.raises(ValueError, match=r"line 3, column 4 .*the group is empty"):
        read(FRAME.assign(kind=["a", "", "b", "a", "b"]).to_csv(index=False), group="kind")


def test_a_fault_far_below_the_sample_is_found(read, rng):
    lines = pd.DataFrame(rng.random((1000, 2)), columns=["a", "b"]).to_csv(index=False).splitlines()
    lines[900] = "0.5,?"
    with pytest.raises(ValueError, match="line 901, column 2"):
        read("\n".join(lines))


def read_specs(*specs):
    return read_samples(list(map(str, specs)), Format(), Choice(), [])[0]


def test_arrays_are_read_by_name(tmp_path):
    np.save(tmp_path / "one.npy", VALUES.astype(">f8"))
    np.savez(tmp_path / "two.npz", X=VALUES, Y=2 * VALUES, about=np.array([{}]))
    scipy.io.savemat(
        tmp_path / "two.MAT", {"X": VALUES, "Y": scipy.sparse.csc_matrix(2 * VALUES), "n": 5}, appendmat=False
    )
    for specs in (["one.npy", "two.npz:Y"], ["two.MAT:X", "two.MAT:Y"], ["two.npz"], ["two.MAT"]):
        samples = read_specs(*(tmp_path / spec for spec in specs))
        np.testing.assert_array_equal([sample.points for sample in samples], [VALUES, 2 * VALUES])
    with pytest.raises(ValueError, match=r"holds X, Y, about\. Name one, as in .*two\.npz:X"):
        read_specs(tmp_path / "two.npz", tmp_path / "one.npy")
    with pytest.raises(ValueError, match=r"has no array 'Z'\. It holds X, Y"):
        read_specs(tmp_path / "two.MAT:Z")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", X=trap)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(trap))
    for spec in ("a.npy", "b.npz", "b.npz:X", "c.npy"):
        with pytest.raises(ValueError, match="never opened"):
            read_specs(tmp_path / spec)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((2, 2, 2)), r"the shape \(2, 2, 2\)"),
        (np.ones((2, 2), complex), "complex128"),
        (np.array([[1, 2], [3, np.nan]]), "row 2, column 2: 'nan'"),
    ],
)
def test_a_bad_array_is_refused(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=message):
        read_specs(tmp_path / "a.npy")


def test_a_matlab_7_3_file_is_told_how_to_be_saved(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400))
    with pytest.raises(ValueError, match="'-v7'"):
        read_specs(tmp_path / "a.mat")


@pytest.mark.parametrize("suffix", ["csv", "json"])
@pytest.mark.parametrize(
    ("answers", "choice"),
    [
        (["1", "2", "1,3"], Choice(exclude=["answers"])),
        (["1", "2", "1,3"], Choice(columns=["weight"])),
        ([*"abcdefghijklmnopqrs", "1,3"], Choice()),
    ],
)
def test_a_column_that_is_not_used_lends_no_decimal_mark(tmp_path, suffix, answers, choice):
    import pandas as pd

    table = pd.DataFrame({"weight": ["5.312", "1.250", "2.125"] * len(answers), "answers": answers * 3})
    path = tmp_path / f"a.{suffix}"
    table.to_csv(path, index=False) if suffix == "csv" else table.to_json(path, orient="records")
    (sample,), _ = read_samples([str(path)], Format(), choice, [])
    np.testing.assert_array_equal(sample.points[:3, 0], [5.312, 1.25, 2.125])


def test_a_header_of_several_rows_is_pointed_to(tmp_path):
    (tmp_path / "a.csv").write_text("net,1,1\nnode,1,2\nside,lh,rh\n0,0.5,0.25\n1,0.75,0.5\n2,0.1,0.2\n3,0.3,0.7\n")
    with pytest.raises(ValueError, match="pass --header 3"):
        read_samples([str(tmp_path / "a.csv")], Format(), Choice(), [])


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "cell", ["-0", "+1.5", "1e-320", ".5", "5.", " 7 ", '"8"', "", "nan", "inf", "1e999", "1.2.3", "0x10", "1_0", "1d5"]
)
def test_polars_reads_a_large_file_as_the_csv_module_does(tmp_path, monkeypatch, separator, cell):
    rows = [[repr(x), f"{x:.3f}", "a b"] for x in np.random.default_rng(0).normal(size=400).tolist()]
    rows[300][1] = cell
    rows[310][2] = f'"c{separator}""d"""'
    (tmp_path / "a.csv").write_text("\n".join(map(separator.join, [["p", "q", "r"], *rows])))
    monkeypatch.setattr("prwkit._tools.readers.body._STRETCH", 500)

    def outcome(least):
        monkeypatch.setattr("prwkit._tools.readers.body._LEAST_FOR_POLARS", least)
        try:
            (sample,), _ = read_samples([str(tmp_path / "a.csv")], Format(), Choice(), [])
        except ValueError as error:
            return str(error)
        return sample.points.tobytes(), sample.texts["r"]()

    assert outcome(0) == outcome(np.inf)


@pytest.mark.parametrize("spelling", ["%.17g", "%.30f"])
def test_a_large_file_is_read_exactly_and_without_pyarrow(tmp_path, monkeypatch, rng, spelling):
    values = rng.standard_normal((8000, 3)) * [1, 1e-4, 1e-9]
    np.savetxt(tmp_path / "a.csv", values, spelling, ",")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.setattr("prwkit._tools.readers.body.split_rows", None)  # so Polars must take all below the head
    np.testing.assert_array_equal(read_specs(tmp_path / "a.csv")[0].points, values)
