"""The command loses no data, leaks none, and reads what the file says."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import prwkit
from prwkit._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, rng):
    monkeypatch.chdir(tmp_path)
    for shift, name in enumerate("abc"):
        pd.DataFrame(rng.standard_normal((40, 2)) + 3 * shift, columns=["p", "q"]).to_csv(f"{name}.csv", index=False)

    def run(command):
        return main(command.split()), "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("matrix b.csv c.csv -k 1 -o", "table.csv"),
        ("distance b.csv c.csv -k 1 --save", "arrays.npz"),
        ("distance b.csv c.csv -k 1 --plot", "scan.pdf"),
    ],
)
def test_an_output_replaces_only_its_own_kind(run, command, name):
    Path("table.csv").write_text('"","p","q"\n"1",0,2\n"2",2,0\n')  # as R writes it
    Path("scan.pdf").write_bytes(b"%PDF-1.4 /Producer (a scanner)")
    np.savez("arrays.npz", day=np.eye(2))
    before = Path(name).read_bytes()
    status, said = run(f"{command} {name}")
    assert (status, Path(name).read_bytes()) == (1, before)
    assert "is not what this command writes" in said
    assert [run(f"{command} new_{name}")[0] for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(
    ("flags", "is_shown"),
    [("", True), ("--exclude mail", False), ("--exclude mail --json", False), ("--columns p", False)],
)
def test_cells_that_were_left_out_by_the_user_are_not_printed(run, flags, is_shown):
    for name in "ab":
        mails = [f"{name}{i}@example.invalid" for i in range(40)]
        pd.read_csv(f"{name}.csv").assign(mail=mails).to_csv(f"{name}.csv", index=False)
    status, said = run(f"test a.csv b.csv --permutations 99 {flags}")
    assert (status, "@example" in said) == (0, is_shown)


@pytest.mark.parametrize("way", ["own link", "link", "link to a link", "storage", "virtual"])
def test_an_hdf5_file_is_read_for_its_own_data_alone(run, way):
    np.save("zeros.npy", np.zeros((3, 2)))
    np.ones(6).tofile("raw")
    with h5py.File("other.h5", "w") as other, h5py.File("a.h5", "w") as file:
        other["x"] = file["own"] = np.ones((3, 2))
        file["outer"] = h5py.ExternalLink("other.h5", "/")
        if way == "storage":
            file.create_dataset("x", (3, 2), float, external=[("raw", 0, 48)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((3, 2), float)
            layout[:] = h5py.VirtualSource(other["x"])
            file.create_virtual_dataset("x", layout)
        elif way == "link":
            file["x"] = h5py.ExternalLink("other.h5", "x")
        else:
            file["x"] = h5py.SoftLink("/own" if way == "own link" else "/outer/x")
    status, said = run("distance a.h5:x zeros.npy")
    assert (status, "keeps its data in another file" in said) == ((0, False) if way == "own link" else (1, True))


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16"])
def test_another_encoding_must_be_named(run, encoding):
    pd.read_csv("a.csv").set_axis(["рост", "вес"], axis=1).to_csv("a.csv", index=False, encoding=encoding)
    status, said = run("distance a.csv a.csv")
    assert (status, "--encoding" in said) == (1, True)
    assert "рост" in run(f"distance a.csv a.csv --encoding {encoding}")[1]


def test_files_that_share_no_name_are_matched_by_position_only_on_request(run):
    Path("renamed.csv").write_text(Path("a.csv").read_text().replace("p,q", "kg,cm"))
    assert "share no name" in run("distance a.csv renamed.csv")[1]
    assert "distance  0\n" in run("distance a.csv renamed.csv --columns 1-2")[1]


def test_a_row_that_starts_with_a_hash_is_data_and_a_comment_is_not(run):
    Path("tags.csv").write_text("tag,x\nvisits,1.5\n# checked, twice\n# of visits,2.5\nvisits,7\n")
    assert "3 and 3 points" in run("distance tags.csv tags.csv")[1]


def test_large_integers_keep_their_differences(run, rng, capsys):
    stamps = 1_700_000_000_000_000_000 + rng.permutation(20)
    for name, shift in (("a.csv", 0), ("b.csv", 100)):
        pd.DataFrame({"stamp": stamps + shift}).to_csv(name, index=False)
    assert main(["distance", "a.csv", "b.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["distance"] == pytest.approx(100)


def test_a_held_out_matrix_keeps_dependent_rows_together(run):
    tables = [pd.read_csv(f"{name}.csv") for name in "ab"]
    for name, table in zip("ab", tables, strict=True):
        table.assign(site=np.arange(40) // 5).to_csv(f"{name}.csv", index=False)
    expected = prwkit.held_out_value(*tables, k=1, block=5)
    assert expected != pytest.approx(prwkit.held_out_value(*tables, k=1))
    for flags in ("--dependent site", "--block 5 --exclude site"):
        assert run(f"matrix a.csv b.csv -k 1 --held-out --squared -o out.csv {flags}")[0] == 0
        assert pd.read_csv("out.csv", index_col=0).iloc[0, 1] == pytest.approx(expected)


def test_a_table_without_a_header_gets_the_picture_of_its_columns(run):
    assert run("test a.csv b.csv --plot named.png")[0] == 0
    for name in "ab":
        pd.read_csv(f"{name}.csv").to_csv(f"{name}.csv", index=False, header=False)
    assert run("test a.csv b.csv --plot bare.png")[0] == 0
    assert imread("bare.png").shape == imread("named.png").shape


def test_levels_such_as_3_plus_are_a_category_in_a_file_as_in_a_frame(run, rng, capsys):
    tables = [
        pd.read_csv("a.csv").assign(children=rng.choice(levels, 40)) for levels in (["1", "2"], ["1", "3+", "3+"])
    ]
    for name, table in zip("ab", tables, strict=True):
        table.to_csv(f"{name}.csv", index=False)
    assert main(["test", "a.csv", "b.csv", "--json"]) == 0
    report = prwkit.diagnose(*tables)
    assert json.loads(capsys.readouterr().out)["feature_names"] == list(report.feature_names)
    assert "'3+' is not a number" in run("distance a.csv b.csv")[1]


def test_the_note_on_gaps_counts_only_the_groups_in_use(run):
    Path("all.csv").write_text("g,x\n" + "a,1.5\na,2.5\nb,4.5\nb,7.5\n" + "a,\n" + "c,\n" * 6)
    assert (
        "dropped 1 of 5 rows, which miss a value ('x' lacks 1)"
        in run("distance all.csv --group g --only a b --drop-missing")[1]
    )


def test_names_stay_text_in_a_figure(run):
    for name in "ab":
        Path(f"${name}^^$.csv").write_text(Path(f"{name}.csv").read_text().replace("p,q", "$\\nosuch$,_q"))
    for command in ("test", "distance"):
        assert run(f"{command} $a^^$.csv $b^^$.csv --plot {command}.svg")[0] == 0
        assert "$a^^$" in Path(f"{command}.svg").read_text()
