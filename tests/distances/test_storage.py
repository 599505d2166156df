from pathlib import Path

import numpy as np
import pytest
from truth import random_measures

import prwkit

FIXTURES = Path(__file__).parents[1] / "fixtures"
SCALARS = (
    "value",
    "distance",
    "lower_bound",
    "upper_bound",
    "exact",
    "converged",
    "message",
    "history",
    "settings",
    "feature_names",
)


@pytest.fixture
def saved(rng, tmp_path):
    prwkit.prw(*random_measures(rng)).save(tmp_path / "result.npz")
    return tmp_path / "result.npz"


@pytest.mark.parametrize(
    "options", [{}, {"exact": False}, {"method": prwkit.RGAS(reg=0.5), "seed": np.int64(3)}, {"k": 5}]
)
def test_a_result_comes_back_whole(backend, rng, tmp_path, options):
    X, Y, a, b = map(backend, random_measures(rng))
    result = prwkit.prw(X, Y, a, b, n_starts=2, **options)
    result.save(tmp_path / "no_suffix")
    loaded = prwkit.load_result(tmp_path / "no_suffix", like=X)
    assert [getattr(loaded, name) for name in SCALARS] == [getattr(result, name) for name in SCALARS]
    for get in (lambda r: r.U, lambda r: r.plan, lambda r: r.transport(Y), lambda r: prwkit.cost_shares(r).features):
        rounding = backend.atomic * 1e-14
        np.testing.assert_allclose(backend.host(get(loaded)), backend.host(get(result)), rtol=0, atol=rounding)


def test_a_version_1_file_keeps_opening(tmp_path):
    """Y is X moved by (3, 0, 4), and X's last row has no weight. Never regenerate this file."""
    prwkit.load_result(FIXTURES / "result_v1.npz").save(tmp_path / "again.npz")
    for result in map(prwkit.load_result, (FIXTURES / "result_v1.npz", tmp_path / "again.npz")):
        assert (result.value, result.upper_bound) == pytest.approx((25, 25))
        assert (result.exact, result.converged, result.settings["k"], result.settings["seed"]) == (True, True, 1, 7)
        assert result.n_iter > 0
        np.testing.assert_allclose(result.U[:, 0], [0.6, 0, 0.8], atol=1e-3)
        np.testing.assert_allclose(result.plan, np.eye(4, 3) / 3)
        assert prwkit.cost_shares(result).top(1) == [("weight", pytest.approx(0.64, abs=1e-3))]


def test_the_file_holds_no_pickle_and_records_the_settings(rng, tmp_path):
    prwkit.prw(*random_measures(rng), method=prwkit.RGAS(reg=0.25, retraction="cayley")).save(tmp_path / "r.npz")
    with np.load(tmp_path / "r.npz", allow_pickle=False) as stored:
        record = str(dict(stored)["record"])
    assert "reg=0.25" in record
    assert "Cayley()" in record


def test_a_cut_off_or_foreign_file_gets_a_clear_error(saved):
    whole = saved.read_bytes()
    flipped = whole[:300] + bytes([whole[300] ^ 1]) + whole[301:]
    for content in (*(whole[:length] for length in range(0, len(whole), 97)), flipped, b"x,y\n1,2\n"):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="cut off, damaged, or not a prwkit result"):
            prwkit.load_result(saved)
    np.savez(saved, prwkit_format=1)
    with pytest.raises(ValueError, match="not a prwkit result"):
        prwkit.load_result(saved)


def test_a_newer_file_says_to_upgrade(saved):
    np.savez(saved, prwkit_format=3)
    with pytest.raises(ValueError, match=r"format version 3.*Upgrade prwkit"):
        prwkit.load_result(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fail_midway(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    before, result = saved.read_bytes(), prwkit.load_result(saved)
    monkeypatch.setattr(np, "savez_compressed", fail_midway)
    with pytest.raises(OSError, match=r"result\.npz"):
        result.save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


def test_a_loaded_result_says_why_it_cannot_be_tightened(saved):
    with pytest.raises(ValueError, match=r"prwkit\.srw"):
        prwkit.load_result(saved).tighten()
