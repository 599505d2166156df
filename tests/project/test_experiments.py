"""The experiments that read a data folder. test_scripts.py runs the others."""

import re

import numpy as np
import pytest
from scipy.io import savemat

from experiments import digits, plays
from experiments.report import Report


def run(experiment, folder):
    report = Report(folder / "report", quick=True, data=folder)
    experiment(report)
    return "\n".join(report.paragraphs)


@pytest.mark.parametrize("layout", ["npz", "mat"])
def test_the_digit_table_holds_the_distances_between_shifted_clouds(tmp_path, rng, layout):
    cloud = rng.standard_normal((15, 4))
    clouds = [cloud + 10 * digit for digit in range(10)]  # neighbours are at a squared distance of 400
    if layout == "npz":
        np.savez(tmp_path / "mnist_cnn_features.npz", **{f"d{digit}": each for digit, each in enumerate(clouds)})
    else:
        (tmp_path / "mnist").mkdir()
        for i in range(0, 10, 2):
            savemat(tmp_path / "mnist" / f"D{i}_D{i + 1}.mat", {"X": clouds[i], "Y": clouds[i + 1]})
    assert "| 0 | 0.00/0.00 | 0.40/0.40 | 1.60/1.60 |" in run(digits.table, tmp_path)
    assert (tmp_path / "report_early.png").exists()


@pytest.mark.slow
def test_the_table_of_plays_pairs_the_texts_with_the_same_words(tmp_path, rng):
    words = [f"w{index}" for index in range(210)]
    vectors = rng.standard_normal((210, 5)) + 9 * (np.arange(210) >= 190)[:, None]
    lines = [" ".join([word, *map(str, vector)]) for word, vector in zip(words, vectors, strict=True)]
    (tmp_path / "words.vec").write_text("\n".join(lines))
    (tmp_path / "plays").mkdir()
    for name, own in {"one": words[150:180], "two": words[155:190], "other": words[190:]}.items():
        (tmp_path / "plays" / f"{name}.txt").write_text(" ".join(2 * words[:150] + own))
    assert re.search(r"^\| One \|.*\| Two \|$", run(plays.table, tmp_path), re.MULTILINE)
    assert (tmp_path / "report_words.png").exists()


def test_without_plays_the_report_says_so(tmp_path):
    assert run(plays.table, tmp_path).startswith("Skipped")
