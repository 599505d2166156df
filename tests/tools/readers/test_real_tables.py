"""Files that once gave a wrong number or no number: each gives the right one, or names the flag that settles it."""

import bz2
import gzip
import json
import lzma
import subprocess
import sys
import zipfile
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from prwkit._tools.readers import Choice, Format, body, delimited, limits, read_samples

A = np.random.default_rng(0).normal(5, 1, (12, 3)).round(2)
B = A + np.array([1, 2, 2])  # at a squared distance of 9


def rows(values):
    return "".join(",".join(map(str, row)) + "\n" for row in np.asarray(values).tolist())


FORMS = {
    "years": lambda v: "1960,1990,2015\n" + rows(v),
    "wavenumbers": lambda v: "3999.6,3997.7,3995.8\n" + rows(v),
    "years beside a label": lambda v: (
        "land,1960,1990,2015\n" + "".join(f"x,{line}" for line in rows(v).splitlines(True))
    ),
    "a comment like a row": lambda v: "# gains,100,200\n" + rows(v),
    "comments that differ": lambda v: f"# run,{'one' if v is A else 'two'},data\n" + rows(v),
    "a sampler's comments": lambda v: f'# n = 12\na,b,c\n# "metric\n#0.8,1.3,0.2\n{rows(v)}#\n# 0.4 seconds\n',
    "labels that start with #": lambda v: (
        "colour,a,b,c\n" + "".join(f"#ff,{line}" for line in rows(v).splitlines(True))
    ),
    "dashes for units": lambda v: "ratio,index,share\n-,-,-\n" + rows(v),
}


@pytest.mark.parametrize("form", FORMS)
def test_headers_and_comments(value, form):
    assert value(FORMS[form](A), FORMS[form](B)) == pytest.approx(9)


def test_a_header_of_numbers_that_only_one_file_has_stops_the_command(value):
    assert "--header 1" in value("3999.6,3997.7,3995.8\n" + rows(A), rows(B))
    assert "--header 1" in value("2,1,3\n1,3,2\n3,1,4\n", "2,1,3\n3,3,2\n1,1,5\n")  # shared, but perhaps by chance
    assert value(rows(A), rows(A)) == 0


@pytest.mark.parametrize(
    ("name", "column"), [("age", np.arange(20, 32)), ("NO", 3 * np.array([5, 2, 9, 1, 7, 4] * 2) + np.arange(12))]
)
def test_a_real_feature_is_not_dropped_as_an_index(value, name, column):
    first, second = (pd.DataFrame({name: column + shift, "v": A[:, 0]}).to_csv(index=False) for shift in (0, 40))
    assert value(first, second) == pytest.approx(1600)


def test_a_column_that_may_be_an_index_stops_the_command(value):
    first, second = (pd.DataFrame({"age": np.arange(n), "v": A[:n, 0]}).to_csv(index=False) for n in (12, 8))
    assert "--exclude 1" in value(first, second)


def test_missing_rows_are_dropped_on_request(value):
    first = "a,b,c\n1,,2\n" + rows(A) + "NA,1,2\n"
    assert "--drop-missing" in value(first, "a,b,c\n" + rows(B))
    assert value(first, "a,b,c\n" + rows(B), "--drop-missing") == pytest.approx(9)
    assert "dropped 2 of 14 rows" in value.notes
    assert "'3 kg' is not a number" in value(first + "3 kg,1,2\n", "a,b,c\n" + rows(B), "--drop-missing")


def test_a_large_unit_is_pointed_out_or_standardized(value):
    texts = [rows(cloud * [1000, 1, 1]) for cloud in (A, B)]
    value(*texts)
    assert "'column 1' holds 100.0% of the variance" in value.notes
    assert value(*texts, "--standardize") == pytest.approx(np.sum(([1, 2, 2] / np.r_[A, B].std(axis=0)) ** 2))


def test_transposed_tables_are_matched_by_their_first_column(value):
    first, second = (pd.DataFrame(cloud.T, index=list("xyz")).add_prefix("sample") for cloud in (A, B))
    assert value(first.to_csv(), second.iloc[::-1].to_csv(), "--transpose") == pytest.approx(9)


def hdf5(path, values, matlab=False):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["X" if matlab else "run/X"] = values.T if matlab else values
    if matlab:
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def frame(values):
    return pd.DataFrame(values, columns=list("abc"), index=range(len(values), 0, -1)).assign(
        day=pd.Timestamp(0), kind="x"
    )


def zipped(path, values):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/t.csv", rows(values))
        archive.writestr("__MACOSX/folder/._t.csv", "")


def vectors(values):
    return pd.DataFrame({"text": "a\u2028line", "embedding": list(values)})


def plain(values):
    return pd.DataFrame(values, columns=list("abc"))


def formatted_far_out(path, values):
    plain(values).to_excel(path, index=False)
    (book := openpyxl.load_workbook(path)).active["XFD1048576"].number_format = "0.00"
    book.save(path)


WRITERS = {
    "t.zip": zipped,
    "t.csv.bz2": lambda path, v: path.write_bytes(bz2.compress(rows(v).encode())),
    "t.csv.xz": lambda path, v: path.write_bytes(lzma.compress(rows(v).encode())),
    "t.feather": lambda path, v: frame(v).to_feather(path),
    "t.pt": lambda path, v: torch.save({"X": torch.tensor(v), "epoch": 3}, path),
    "t.safetensors": lambda path, v: pytest.importorskip("safetensors.numpy").save_file({"X": v}, path),
    "t.h5ad": lambda path, v: (
        pytest.importorskip("anndata").AnnData(plain(v).rename(str)[list("abc" if v is A else "cab")]).write_h5ad(path)
    ),
    "sparse.npz": lambda path, v: scipy.sparse.save_npz(path, scipy.sparse.csr_array(v)),
    "vectors.parquet": lambda path, v: vectors(v).to_parquet(path),
    "vectors.jsonl.gz": lambda path, v: vectors(v).to_json(path, orient="records", lines=True, force_ascii=False),
    "twice.parquet": lambda path, v: pq.write_table(pa.table(list(v.T), names=list("aab")), path),
    "quoted.json": lambda path, v: plain(v).astype(str).to_json(path, orient="records"),
    "quoted.csv": lambda path, v: plain(v).map("'{}'".format).to_csv(path, index=False),
    "excel quoted.csv": lambda path, v: plain(v).map('="{}"'.format).to_csv(path, index=False),
    **{
        f"{way}.json": lambda path, v, way=way: plain(v).to_json(path, orient=way)
        for way in ("index", "columns", "split")
    },
    "formatted.xlsx": formatted_far_out,
    "t.parquet": lambda path, v: frame(v).to_parquet(path),
    "t.xlsx": lambda path, v: frame(v).to_excel(path, startrow=2),
    "t.h5": hdf5,
    "new.mat": lambda path, v: hdf5(path, v, matlab=True),
    "text.mat": lambda path, v: np.savetxt(path, v),
    "mixed.mat": lambda path, v: scipy.io.savemat(path, {"X": v, "about": {"who": "me"}}),
    "vector.mat": lambda path, v: scipy.io.savemat(path, {"x": A[:, 0] + 3 * (v is B)}),
    "t.mtx": lambda path, v: scipy.io.mmwrite(path, scipy.sparse.coo_array(v)),
    "lists.json": lambda path, v: path.write_text(json.dumps(v.tolist())),
    "records.jsonl": lambda path, v: frame(v).drop(columns="day").to_json(path, orient="records", lines=True),
    "t.arff": lambda path, v: path.write_text(
        "@relation r\n@attribute y {0,1}\n"
        + "".join(f"@attribute {name} real\n" for name in "abc")
        + "@data\n"
        + "".join(f"{int(v is B)},{line}" for line in rows(v).splitlines(True))
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_formats(value, tmp_path, name):
    for prefix, cloud in (("a", A), ("b", B)):
        WRITERS[name](tmp_path / f"{prefix}{name}", cloud)
    assert value(f"a{name}", f"b{name}") == pytest.approx(9)
    (tmp_path / f"a{name}").write_bytes(b"\0\1damaged" * 40)
    assert f"a{name} is " in value(f"a{name}", f"b{name}")


@pytest.mark.parametrize(
    ("name", "module"), [("t.parquet", "pyarrow.parquet"), ("t.xlsx", "openpyxl"), ("t.h5", "h5py")]
)
def test_a_missing_extra_is_named(value, tmp_path, name, module):
    WRITERS[name](tmp_path / name, A)
    with mock.patch.dict("sys.modules", {module: None}):
        assert "[files] extra" in value(name, name)


@pytest.mark.parametrize(
    ("text", "kind"), [("[[1, 2],\n[3, 4]]\n", "JSON"), ("%%MatrixMarket matrix\n1 1 1\n", "Matrix Market")]
)
def test_another_format_is_not_read_as_a_table(value, text, kind):
    assert kind in value(text, text)


@pytest.mark.slow
def test_input_past_a_limit_is_refused(value, tmp_path, monkeypatch):
    assert "the limit for text" in value("1," * 300_000 + "1\n", "1\n")
    assert "passes the limit" in value(rows(A) * 30 + "1" * 2**25 + "\n", "1\n")
    (tmp_path / "z.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 10**7))
    np.savez_compressed(tmp_path / "z.npz", X=np.zeros((10**6, 4)))
    monkeypatch.setattr(limits, "memory_limit", lambda: 10**8)
    assert all("a quarter of the memory" in value(name, name) for name in ("z.csv.gz", "z.npz"))


def outcome(path, group=None):
    try:
        samples, names = read_samples([str(path)], Format(), Choice(group=group, drop_missing=True), [])
    except ValueError as error:
        return str(error)
    return names, [(sample.source, sample.points.tolist()) for sample in samples]


CELLS = [
    "1",
    "07",
    "2.5",
    "-0.1234567890123456789e-3",
    "",
    "NA",
    "inf",
    "x",
    "True",
    '"3"',
    ' "3"',
    "0x1",
    "1_0",
    "+1",
    '"a,b"',
    "#",
    " 4 ",
    "1,5",
    '"',
    '""',
    "x^a",
    "1.5\t",
]


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.sampled_from(CELLS[:4] * 6 + CELLS), min_size=2, max_size=3) | st.just([]), max_size=4),
    st.sampled_from(",;\t "),
    st.sampled_from([None, "g"]),
)
@pytest.mark.slow
def test_polars_and_the_csv_module_read_a_body_alike(tmp_path_factory, lines, separator, group):
    path, head = tmp_path_factory.mktemp("body") / "t.csv", [["g", "a", "b"], ["1", "0.25", "3.5"], ["2", "7.5", "1.5"]]
    path.write_text("".join(separator.join(line) + "\n" for line in head + lines))
    with mock.patch.object(delimited, "HEAD_LINES", 3), mock.patch.multiple(body, _STRETCH=16, _LEAST_FOR_POLARS=0):
        parsed = outcome(path, group)
        with mock.patch.object(body.Body, "_by_polars", return_value=None):
            assert parsed == outcome(path, group)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*CELLS, *",;\t |\n\n\n\n#-", "sep=;", "a", "2019", "\0", "é"]), max_size=30))
def test_any_text_gives_finite_points_or_one_clear_error(tmp_path_factory, pieces):
    (path := tmp_path_factory.mktemp("fuzz") / "t.csv").write_text("".join(pieces))
    found = outcome(path)
    assert "t.csv" in found if isinstance(found, str) else np.isfinite(found[1][0][1]).all()


def test_the_test_command_names_the_features(value, rng, tmp_path):
    X, Y = rng.standard_normal((2, 150, 3))
    Y[:, 1] *= 3
    record = value("a,b,c\n" + rows(X), "a,b,c\n" + rows(Y), "--plot", "p.svg", "--permutations", "99", command="test")
    assert (record["pvalue"], record["kind"], record["shares"][0]["name"]) == (0.01, "spread", "b")
    assert "p = 0.01" in (tmp_path / "p.svg").read_text()


def labelled(values):
    return plain(values).rename("site {}".format)


SUMMARIES = {
    "means and deviations": lambda t: pd.concat([t, t.agg(["mean", "std"]).set_axis(["Mean", "SD"])]),
    "a deviation alone": lambda t: pd.concat([t, t.agg(["std"]).set_axis(["s"]).round(3)]),
    "means in another language": lambda t: pd.concat([t, t.agg(["mean"]).set_axis(["Moyenne"]).round(2)]),
    "describe": lambda t: pd.concat([t, t.describe()]),
    "subtotals": lambda t: pd.concat([t[:2], t[:2].agg(["sum"]).set_axis(["Subtotal A"]), t[2:], t]),
    "sums without a name": lambda t: pd.concat([t[:5], t[:5].agg(["sum"]).set_axis([""]), t[5:]]),
    "means of groups": lambda t: pd.concat([t[:5], t[:5].agg(["mean"]), t[5:], t[5:].agg(["mean"]), t]),
}


@pytest.mark.parametrize("kind", SUMMARIES)
def test_a_row_of_summaries_is_refused_with_its_line(value, kind):
    message = value(*(SUMMARIES[kind](labelled(cloud)).to_csv() for cloud in (A, B)))
    assert "a.csv, line" in message
    assert "totals, means or deviations" in message


@pytest.mark.parametrize("labels", [["good", "average", "poor"] * 4, [*"abcdefghi", "SD", "Max", "TX"]])
def test_a_label_that_only_sounds_like_a_summary_is_a_point(value, labels):
    assert value(*(plain(cloud).set_axis(labels).to_csv() for cloud in (A, B))) == pytest.approx(9)


@pytest.mark.parametrize(
    ("name", "first", "second", "expected"),
    [
        ("Id", [20, 19, 19, 27] * 3, [23, 22, 22, 30] * 3, 9),
        ("clicked", [False] * 12, [True] * 12, 1),
        ("year", range(2000, 2012), range(2012, 2024), 144),
        ("id", range(12), range(12, 24), 0),
    ],
)
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_numbers_are_features_unless_they_count_the_rows(value, name, first, second, expected, ending):
    for file, column in (("a", first), ("b", second)):
        getattr(pd.DataFrame({"v": A[:, 0], name: column}), f"to_{ending}")(f"{file}.{ending}", index=False)
    assert value(f"a.{ending}", f"b.{ending}") == pytest.approx(expected, abs=1e-9)
    assert (f"left out column 2 ({name!r})" in value.notes) == (expected == 0)


def test_the_advice_to_exclude_a_column_drops_that_column(value):
    index = np.array([7, 2, 9, 4, 0, 31, 15, 8, 22, 5, 11, 3])
    texts = [pd.DataFrame(v, index + 50 * (v is B), [1, 2, 3]).to_csv(index_label="key") for v in (A, B)]
    value(*texts, "--header", "1")
    assert "pass --exclude @1" in value.notes
    assert value(*texts, "--header", "1", "--exclude", "@1") == pytest.approx(9)
    assert "Write @1" in value(*texts, "--header", "1", "--exclude", "1")


def test_a_link_in_hdf5_is_followed(value):
    for name, cloud in (("a.h5", A), ("b.h5", B)):
        with h5py.File(name, "w") as file:
            file["old"], file["new"], file["latest"] = 0 * cloud, cloud, h5py.SoftLink("/new")
    assert value("a.h5:latest", "b.h5:latest") == pytest.approx(9)


def test_json_that_could_lie_either_way_is_refused(value):
    pd.DataFrame(A).to_json("a.json", orient="index")
    assert "by index or by column" in value("a.json", "a.json")


def test_a_rare_format_without_its_library_gets_the_conversion_and_no_code_runs(value):
    Path("a.h5ad").touch()
    with mock.patch.dict("sys.modules", {"anndata": None}):
        assert "numpy.save('x.npy', anndata.read_h5ad('a.h5ad')" in value("a.h5ad", "a.h5ad")
    torch.save(type("Trap", (), {"__reduce__": lambda _: (open, ("sprung", "w"))})(), "a.pt")
    assert "never opened" in value("a.pt", "a.pt")
    assert not Path("sprung").exists()


@pytest.mark.parametrize("flags", [(), ("--drop-missing",)])
def test_merged_cells_and_a_group_called_na_keep_their_rows(value, flags):
    pd.concat({"NA": plain(A), "EU": plain(B)}, names=["region", "row"]).to_excel("all.xlsx")
    assert value("all.xlsx", "--group=region", *flags) == pytest.approx(9)


def test_a_formula_without_a_value_is_refused(value):
    plain(A).assign(c="=A2*2").to_excel("a.xlsx", index=False)
    assert "C2 has no stored value. Open and save the workbook" in value("a.xlsx", "a.xlsx")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets a limit on the address space")
def test_small_files_that_unfold_past_the_ulimit_are_refused_in_little_memory(tmp_path):
    (book := openpyxl.Workbook()).active["XFD1048576"] = 1
    book.save(tmp_path / "corner.xlsx")
    for name in ("big.csv.gz", "big.jsonl.gz"):
        (tmp_path / name).write_bytes(gzip.compress(b"[1.5,2.5]\n"[name[4] == "c" :] * 2**21) * 200)
    code = """if True:
        import resource, sys
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
        from prwkit._cli import main
        print(*(main(["distance", name, name]) for name in sys.argv[1:]))
        print([line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")][0])
    """
    done = subprocess.run([sys.executable, "-c", code, *tmp_path.iterdir()], capture_output=True, text=True)
    *statuses, kilobytes = map(int, done.stdout.split())
    assert (statuses, done.stderr.count("a quarter of the memory, 0.8 GB")) == ([1, 1, 1], 3)
    assert kilobytes < 500_000
