"""The flags that scale the columns."""

import numpy as np

from prwkit._cli import main


def test_a_scale_by_the_references_does_not_depend_on_the_other_samples(rng, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, width in (("a", 1), ("wide", 50), ("reference", 2)):
        np.save(f"{name}.npy", width * rng.standard_normal((20, 2)))

    def first_row(flag, *files):
        assert not main(["matrix", "a.npy", *files, "--references", "reference.npy", flag])
        out, first_row.notes = capsys.readouterr()
        return out.splitlines()[1]

    assert first_row("--scale-by-references") == first_row("--scale-by-references", "wide.npy")
    assert first_row("--standardize") != first_row("--standardize", "wide.npy")
    assert "--scale-by-references" in first_row.notes
