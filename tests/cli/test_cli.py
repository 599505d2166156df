import csv
import io
import json
import os
import subprocess
import sys

import numpy as np
import ot
import pandas as pd
import pytest
from matplotlib.image import imread

import prwkit
from prwkit._cli import main

X, Y = prwkit.datasets.fragmented_hypercube(40, 4)
NAMES = ["left", "right", "noise 1", "noise 2"]
COUNTS = np.arange(40) % 3


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X, columns=NAMES).to_csv("x.csv")
    pd.DataFrame(Y, columns=NAMES)[NAMES[::-1]].to_csv("y.csv", sep=";", decimal=",", index=False)
    np.save("z.npy", 2 * X)

    def run(command):
        try:
            status = main(command.split())
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


def test_distance_prints_the_bracket_and_the_features(run):
    status, out, err = run("distance x.csv y.csv -k 2")
    result = prwkit.prw(X, Y)
    assert status == 0
    assert f"[{result.distance:.6g}, {result.upper_bound**0.5:.6g}]" in out
    assert {line.split()[-1] for line in out.splitlines()[-4:-2]} == {"left", "right"}
    assert err == "prwkit: note: x.csv: left out column 1 as a row index\n"  # and no progress bar


def test_json_and_the_saved_file_hold_the_result(run):
    for name, cloud in (("a", X), ("b", Y)):
        pd.DataFrame(cloud, columns=NAMES).assign(count=COUNTS).to_csv(f"{name}.csv", index=False)
    _, out, _ = run(
        "distance a.csv b.csv -k 1 --method RAGAS --weights count --columns left,noise* --json --save r.npz"
    )
    record, saved = json.loads(out), prwkit.load_result("r.npz")
    x, y = (cloud[:, [0, 2, 3]] @ np.array(record["U"]) for cloud in (X, Y))
    assert record["value"] == pytest.approx(ot.emd2(COUNTS / COUNTS.sum(), COUNTS / COUNTS.sum(), ot.dist(x, y)))
    for name in ("value", "distance", "upper_bound", "exact", "converged", "message", "n_iter", "settings"):
        assert record[name] == getattr(saved, name)
    assert record["feature_names"] == list(saved.feature_names) == ["left", "noise 1", "noise 2"]
    assert (record["settings"]["method"], record["shares"][0]["name"]) == ("ragas", "left")


def test_a_run_that_did_not_converge_says_so(run):
    _, out, err = run("distance x.csv y.csv --time-limit 0")
    assert "NOT converged" in out
    assert "prwkit: warning: prw did not converge" in err


def test_matrix_of_files(run):
    status, out, _ = run("matrix x.csv y.csv z.npy --squared")
    table = pd.read_csv(io.StringIO(out), index_col=0)
    assert (status, list(table.index), list(table.columns)) == (0, ["x", "y", "z"], ["x", "y", "z"])
    np.testing.assert_allclose(table, prwkit.pairwise([X, Y, 2 * X], squared=True), rtol=1e-6)


@pytest.mark.slow
def test_matrix_of_groups_keeps_labels_as_text(run):
    labels = ["=1+1", "-2", "@SUM(A1)", 'é,"b"']
    pd.DataFrame(X, columns=NAMES).assign(kind=labels * 10).to_csv("all.csv", index=False)
    assert run("matrix all.csv --group kind -o m.csv")[:2] == (0, "")
    with open("m.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[1:] == [row[0] for row in rows] == ["'=1+1", "'-2", "'@SUM(A1)", 'é,"b"']
    assert float(rows[0][2]) == pytest.approx(prwkit.prw(X[0::4], X[1::4]).distance)


def test_files_of_one_name_get_distinct_labels(run):
    os.mkdir("old")
    np.save("old/z.npy", X)
    assert run("matrix z.npy old/z.npy")[1].startswith('"","z.npy","old/z.npy"\n')
    assert run("matrix z.npy z.npy")[1].startswith('"","z.npy (1)","z.npy (2)"\n')


def test_documents(run, tmp_path):
    for name, text in {
        "v.vec": "the 9 9\ncat 0 0\ndog 3 4\n",
        "a.txt": "The cat",
        "b.txt": "the dog, a cat",
        "s.txt": "the",
    }.items():
        (tmp_path / name).write_text(text)
    _, out, err = run("distance a.txt b.txt --vectors v.vec --stop-words s.txt --json --plot words.svg")
    assert json.loads(out)["value"] == pytest.approx(25 / 2)
    assert {each["name"]: each["share"] for each in json.loads(out)["shares"]} == pytest.approx(
        {"cat": 0.5, "dog": 0.5}
    )
    assert "b.txt: left out 33.3% of the words" in err
    assert "dog" in (tmp_path / "words.svg").read_text()


@pytest.mark.parametrize("command", ["distance x.csv y.csv", "distance x.csv y.csv -k 1", "matrix x.csv y.csv z.npy"])
@pytest.mark.slow
def test_plots_are_written(run, command):
    assert run(f"{command} --plot p.PNG")[0] == 0
    assert len(np.unique(imread("p.PNG", "png").reshape(-1, 4), axis=0)) > 50


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "COMMAND"),
        ("distance z.npy", "Y"),
        ("distance z.npy gone.csv", "gone.csv: No such file"),
        ("distance z.npy .", ".: "),
        ("distance z.npy z.npy -k 9", "k must be from 1 to the number of columns, 4"),
        ("distance z.npy z.npy -k two", "-k"),
        ("distance z.npy z.npy --method fast", "rgas"),
        ("distance z.npy z.npy --seed -1", "seed"),
        ("distance x.csv y.csv --weights mass", "--weights: x.csv has no column 'mass'"),
        ("distance x.csv y.csv --encoding klingon", "'klingon' is unknown"),
        ("distance x.csv y.csv --header 99", "x.csv is empty from line 99"),
        ("distance x.csv y.csv --save gone/r.npz", "the folder gone does not exist"),
        ("distance x.csv y.csv --save y.csv", "would overwrite"),
        ("distance x.csv y.csv --plot picture", "End it with .png"),
        ("distance x.csv y.csv --drop-common 3", "Pass --vectors too"),
        ("distance x.csv y.csv --vectors v --weights w", "--weights is for tables"),
        ("matrix z.npy", "two samples or more"),
        ("matrix x.csv y.csv --group left", "--group splits one table"),
        ("matrix x.csv y.csv --jobs 0", "--jobs"),
    ],
)
def test_a_mistake_gives_one_line(run, command, message):
    status, out, err = run(command)
    assert (status != 0, out, err.count("\n")) == (True, "", 1)
    assert err.startswith("prwkit: error: ")
    assert message in err


def test_a_missing_extra_says_how_to_install_it_before_any_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "prwkit.plot", raising=False)
    status, out, err = run("distance x.csv y.csv --plot p.png")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert "pip install matplotlib" in err


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_progress_shows_on_a_terminal(run):
    import termios

    reader, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [sys.executable, "-m", "prwkit", "distance", "x.csv", "y.csv", "--json"]
    out = subprocess.check_output(command, stderr=terminal)
    shown = os.read(reader, 100_000)
    os.close(reader)
    os.close(terminal)
    assert b" steps" in shown
    assert json.loads(out)["converged"]


def test_one_column_one_file_and_few_features(run):
    pd.DataFrame({"arm": ["a"] * 40 + ["b"] * 40, "dose": np.r_[X[:, 0], X[:, 0] + 3]}).to_csv("one.csv", index=False)
    assert json.loads(run("distance one.csv --group arm --json")[1])["value"] == pytest.approx(9)
    assert "dose" in run("test one.csv --group arm --permutations 19")[1]
    U = np.array(json.loads(run("distance x.csv y.csv --max-features 2 --json")[1])["U"])
    assert U.any(axis=1).tolist() == [True, True, False, False]
    assert "--weights" not in run("test --help")[1]


def test_the_test_prints_the_report_with_the_text_of_its_rows(run, rng):
    for name, shift in (("a.jsonl", 0), ("b.jsonl", 6)):
        points = rng.standard_normal((100, 5)) + shift * (np.arange(100) >= 80)[:, None]
        texts = [f"{'new' if i >= 80 and shift else 'old'} topic\x1b" for i in range(100)]
        table = pd.DataFrame({"text": texts, "patient": np.arange(100) // 2, "embedding": list(points)})
        table.to_json(name, orient="records", lines=True)
    status, out, _ = run("test a.jsonl b.jsonl --dependent patient --permutations 99 --interval --no-categories")
    assert (status, out.count("| new topic"), "\x1b" in out) == (0, 5, False)
    assert "in 50 and 50 groups, 5 columns" in out
    record = json.loads(run("test a.jsonl b.jsonl --exclude patient,text --block 4 --interval --json")[1])
    assert len(record["feature_pvalues"]) == 5
    assert record["interval"][0] < 0.2 * 5 * 36 < record["interval"][1]
