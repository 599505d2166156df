"""Files whose cells have types. What could be a measurement is read or named, and no valid file is called damaged."""

import bz2
import gzip
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

import h5py
import matplotlib
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
import torch
from safetensors.torch import save_file

from prwkit._cli import main
from prwkit._tools.readers import Choice, Format, limits, read_samples

A = np.random.default_rng(0).normal(5, 1, (30, 3)).round(2)
B = A + np.array([0, 3, 0])  # at a squared distance of 9, all in the second column
NAMES = ["width", "mass", "speed"]
NINE = pytest.approx(9, rel=0.01)


def frame(array):
    """The second file has its columns in another order, so that a lost name shows."""
    return pd.DataFrame(array, columns=NAMES)[NAMES if array is A else ["mass", "speed", "width"]]


@pytest.fixture
def both(value):
    def both(write, ending, *flags):
        write(A, Path(f"a.{ending.split(':')[0]}"))
        write(B, Path(f"b.{ending.split(':')[0]}"))
        return value(f"a.{ending}", f"b.{ending}", *flags)

    return both


SAVERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "json": lambda table, path: table.to_json(path, orient="records"),
    "csv": lambda table, path: table.to_csv(path, index=False),
}


def with_text(spelling, ending):
    def write(array, path):
        table = frame(array)
        SAVERS[ending](table.assign(mass=table["mass"].map(spelling.format).str.replace(".", ",")), path)

    return write


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "json"])
def test_numbers_stored_as_text(both, ending):
    assert both(with_text("{:.2f}", ending), ending) == NINE
    assert both(with_text("{:.3f}", ending), ending, "--decimal", ",") == NINE
    assert both(with_text("{:.3f}", ending), ending, "--decimal", ".") == pytest.approx(9e6, rel=0.01)
    assert both(with_text("{:.3f}", ending), ending, "--exclude", "mass") == pytest.approx(0, abs=1e-9)
    refusal = both(with_text("{:.3f}", ending), ending)
    assert "'mass'" in refusal
    assert "--decimal" in refusal


def test_a_column_under_the_other_mark_is_not_dropped_as_text(both):
    assert "'mass'" in both(with_text("{:.2f}", "csv"), "csv", "--decimal", ".")


@pytest.mark.parametrize("ending", ["xlsx", "json"])
def test_typed_numbers_keep_their_value_among_texts(both, ending):
    def write(array, path):
        cells = [f"{x:.2f}".replace(".", ",") if row % 2 else round(x + 0.001, 3) for row, x in enumerate(array[:, 1])]
        SAVERS[ending](frame(array).assign(mass=cells), path)

    assert both(write, ending, "--decimal", ",") == NINE


NESTINGS = {
    "record": lambda mass: {"mass": mass, "name": "x"},
    "two levels": lambda mass: {"inner": {"mass": mass}},
    "list of records": lambda mass: [{"mass": mass}, {"mass": 1.0}],
    "vector of texts": lambda mass: [f"{mass:.2f}".replace(".", ","), "1,5"],
    "matrix": lambda mass: [[mass, 0.0], [1.0, 2.0]],
}


@pytest.mark.parametrize("ending", ["json", "parquet"])
@pytest.mark.parametrize("nesting", NESTINGS)
def test_inner_fields_are_read(both, nesting, ending):
    def write(array, path):
        SAVERS[ending](pd.DataFrame({"width": array[:, 0], "body": map(NESTINGS[nesting], array[:, 1])}), path)

    assert both(write, ending) == NINE
    assert both(write, ending, "--exclude", "body") == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("options", [{"orient": "split", "index": False}, {"orient": "split"}, {"orient": "table"}])
def test_the_layouts_of_pandas_keep_their_names(both, options):
    assert both(lambda array, path: frame(array).to_json(path, **options), "json") == NINE


def test_valid_json_is_never_called_damaged(value):
    for text in ('{"a": 1}', "3", "[]", "[[1, 2], [3]]", '[{"a": 1}, 2]', '[["x", "y"], [1, 2]]', "[[]]"):
        Path("a.json").write_text(text)
        assert "a.json" in value("a.json", "a.json")
        assert "damaged" not in value.notes


def test_json_lines_may_be_one_array_and_a_slip_is_placed(both, value):
    assert both(lambda array, path: frame(array).to_json(path, orient="records", indent=2), "jsonl") == NINE
    Path("a.jsonl").write_text('{"a": 1}\n{"a": 2,}\n')
    assert "line 2, character" in value("a.jsonl", "a.jsonl")


@pytest.mark.parametrize("ending", ["parquet", "feather", "json"])
def test_categories_with_integer_labels_are_no_measurement(both, value, ending):
    def write(array, path):
        table = frame(array).assign(site=pd.Categorical([101, 102, 103 if array is A else 950] * 10))
        getattr(table, f"to_{ending}")(path, **({"orient": "table"} if ending == "json" else {}))

    assert both(write, ending) == NINE
    assert "('site') as categories" in value.notes
    assert both(write, ending, "--columns", "site") == pytest.approx(847**2 / 3)


ODD_COLUMNS = {
    "ragged": pa.array([[1.0], [1.0, 2.0]] * 15),
    "duration": pa.array(range(30), pa.duration("s")),
    "beyond the calendar": pa.array([2**50] * 30, pa.timestamp("ms")),
}


@pytest.mark.parametrize("kind", ODD_COLUMNS)
def test_an_odd_column_stops_the_command_only_if_it_is_used(both, kind):
    def write(array, path):
        pq.write_table(pa.table(frame(array)).append_column("odd", ODD_COLUMNS[kind]), path)

    assert both(write, "parquet", "--exclude", "odd") == NINE
    assert both(write, "parquet", "--columns", ",".join(NAMES)) == NINE
    if kind == "beyond the calendar":  # a time is left out in any case
        assert both(write, "parquet") == NINE
    else:
        assert "('odd')" in both(write, "parquet")


def test_maps_and_decimals_are_measurements(both):
    def write(array, path):
        masses = pa.array([[("mass", x)] for x in array[:, 1]], pa.map_(pa.string(), pa.float64()))
        pq.write_table(pa.table({"tags": masses, "width": [Decimal(f"{x:.3f}") for x in array[:, 0]]}), path)

    assert both(write, "parquet", "--decimal", ",") == NINE


def write_stream(array, path):
    table = pa.table(frame(array))
    with pa.ipc.new_stream(str(path), table.schema) as stream:
        stream.write(table)


def packed(write, compress):
    def write_packed(array, path):
        write(array, path.with_suffix(""))
        path.write_bytes(compress(path.with_suffix("").read_bytes()))

    return write_packed


def write_hdf5(array, path):
    with h5py.File(path, "w") as file:
        file["rows"] = array
        file["notes"] = ["a", "b"]
        h5py.h5d.create(file.id, b"when", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((2,)))


EIGHT_BITS = torch.ones(2, 2).to(torch.float8_e4m3fn)
VALID = {
    "safetensors": lambda array, path: save_file({"rows": torch.tensor(array).bfloat16(), "odd": EIGHT_BITS}, path),
    "pt": lambda array, path: torch.save(torch.tensor(array).to_sparse(), path),
    "pth:rows": lambda array, path: torch.save(
        {"rows": torch.tensor(array), "odd": torch.ones(2, device="meta")}, path
    ),
    "arrow": write_stream,
    "h5": write_hdf5,
    "npy.gz": packed(lambda array, path: np.save(path, array), gzip.compress),
    "npz.bz2:rows": packed(lambda array, path: np.savez(path, rows=array), bz2.compress),
    "parquet.gz": packed(lambda array, path: frame(array).to_parquet(path), gzip.compress),
    "parquet.gzip": lambda array, path: frame(array).to_parquet(path, compression="gzip"),
    "xlsx.gz": packed(lambda array, path: SAVERS["xlsx"](frame(array), path), gzip.compress),
}


@pytest.mark.parametrize("ending", VALID)
def test_a_valid_file_is_read_and_half_of_it_is_damaged(both, value, ending):
    assert both(VALID[ending], ending) == NINE
    path = Path(f"a.{ending.split(':')[0]}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert f"{path} is cut off" in value(f"a.{ending}", f"b.{ending}")


@pytest.mark.parametrize(("version", "is_refused"), [("2.5.1", True), ("2.9.1+cpu", True), ("2.10.0", False)])
def test_a_torch_that_can_run_a_files_code_opens_none(both, monkeypatch, version, is_refused):
    monkeypatch.setattr(torch, "__version__", version)
    assert ("Upgrade to torch 2.10" in str(both(VALID["pt"], "pt"))) == is_refused


def cells(array, **parts):
    import anndata  # not at the top, since it fails beside the stand-in for CuPy

    found = anndata.AnnData(obs=pd.DataFrame(index=map("cell {}".format, range(len(array)))), **parts)
    found.obsm["sparse"] = scipy.sparse.csr_matrix(array)
    return found


@pytest.mark.parametrize("part", ["counts", "layers/counts", "sparse", "scores"])
def test_the_parts_of_an_anndata_file_without_x(both, part):
    def write(array, path):
        found = cells(array, var=pd.DataFrame(index=frame(array).columns), layers={"counts": frame(array).to_numpy()})
        found.obsm["scores"] = (
            frame(array).assign(site=pd.Categorical([int(array[0, 1])] * 30)).set_axis(found.obs_names)
        )
        found.write_h5ad(path)

    assert both(write, f"h5ad:{part}") == NINE
    assert "has no X. It holds obsm/scores" in both(write, "h5ad")


def test_a_small_part_of_a_large_anndata_file_is_split_by_obs(value, monkeypatch):
    found = cells(np.vstack([A, B, A]), X=np.ones((90, 2000)))
    found.obs["dose"] = pd.Categorical([0] * 30 + [10] * 30 + [None] * 30)
    found.write_h5ad("all.h5ad")
    monkeypatch.setattr(limits, "memory_limit", lambda: 10**6)
    assert value("all.h5ad:sparse", "--group=dose", "--drop-missing") == NINE
    assert "Those of obs are 'dose'" in value("all.h5ad:sparse", "--group=condition")
    assert "a quarter of the memory" in value("all.h5ad", "--group=dose")


@pytest.fixture
def three_groups(value):
    rows = pd.DataFrame(np.vstack([np.full((40, 3), np.nan), A, B]), columns=NAMES)
    rows.assign(sex=["NA"] * 40 + ["female"] * 30 + ["adult male"] * 30).to_csv("all.csv", index=False)


def test_two_of_several_groups(value, three_groups):
    assert "--only female 'adult male'" in value("all.csv", "--group=sex")
    assert value("all.csv", "--group=sex", "--only", "female", "adult male") == NINE
    assert value("all.csv", "--group=sex", "--only", "Female", "adult male", command="test")["pvalue"] < 0.01
    assert "has no group 'male'" in value("all.csv", "--group=sex", "--only", "female", "male")
    assert "twice" in value("all.csv", "--group=sex", "--only", "female", "female")
    assert "Pass --group too" in value("all.csv", "all.csv", "--only", "female", "male")


def test_a_matrix_against_references(value, three_groups, capsys):
    np.savez("many.npz", same=A, shifted=B)
    np.save("control.npy", A)
    for arguments, expected in [
        (["many.npz", "--references", "control.npy"], ['"","control"', '"same",0.0', '"shifted",3.0']),
        (["all.csv", "--group=sex", "--drop-missing", "--references", "female"], ['"","female"', '"adult male",3.0']),
    ]:
        assert main(["matrix", *arguments, "--plot", "map.png", "-o", "out.csv"]) == 0
        rounded = pd.read_csv("out.csv", index_col=0).round(3).to_csv(quoting=2, index_label="")
        assert rounded.splitlines() == expected
        Path("out.csv").unlink()
    assert main(["matrix", "all.csv", "--group=sex", "--drop-missing", "--references", "x"]) == 1
    assert "must name some of the groups" in capsys.readouterr().err


def test_a_pair_that_misses_a_value_loses_both_rows(value):
    for name, row, shift in (("a.csv", 0, 0), ("b.csv", 20, 0.05)):
        table = frame(A) + shift
        table.iloc[row, 0] = np.nan
        table.to_csv(name, index=False)
    (x, y), _ = read_samples(["a.csv", "b.csv"], Format(), Choice(drop_missing=True, paired=True), [])
    np.testing.assert_allclose(y.points - x.points, np.full((28, 3), 0.05))
    assert value("a.csv", "b.csv", "--drop-missing", "--paired", command="test")["pvalue"] < 0.01
    assert value("a.csv", "b.csv", "--drop-missing", command="test")["pvalue"] > 0.05
    frame(A)[1:].to_csv("b.csv", index=False)
    assert "one row in each" in value("a.csv", "b.csv", "--drop-missing", "--paired", command="test")


@pytest.mark.parametrize("command", ["distance", "test"])
def test_names_are_only_text_in_a_picture(value, command):
    for name, array in (("_a.csv", A), ("_b\x07.csv", B)):
        frame(array).rename(columns={"mass": "\x1b[31mmass"}).to_csv(name, index=False)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        value("_a.csv", "_b\x07.csv", "--plot", "p.svg", command=command)
    assert {"_a", r"_b\x07", r"\x1b[31mmass"} <= set(ElementTree.parse("p.svg").getroot().itertext())
