import joblib
import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import prwkit
from prwkit.retractions import QR


@pytest.fixture
def clouds(rng):
    """Five clouds in two families. Each is large enough for joblib to want to scatter it."""
    return [rng.standard_normal((40 + i, 6)) * (1 + 2 * (i % 2)) for i in range(5)]


@pytest.mark.slow
def test_entries_are_prw_distances(backend, rng, clouds):
    weights = rng.random(len(clouds[1]))
    measures = [backend(clouds[0]), (backend(clouds[1]), backend(weights)), (backend(clouds[2]), None)]
    options = {"k": 3, "n_starts": 1}
    matrix = backend.host(prwkit.pairwise(measures, **options))
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_array_equal(np.diag(matrix), 0)
    assert matrix[0, 1] == pytest.approx(prwkit.prw(clouds[0], clouds[1], None, weights, **options).distance, rel=2e-3)
    squares = backend.host(prwkit.pairwise(measures, squared=True, **options))
    np.testing.assert_allclose(squares, matrix**2, rtol=backend.tol)


@pytest.mark.slow
def test_works_as_a_precomputed_metric(clouds):
    from sklearn.cluster import AgglomerativeClustering

    labels = AgglomerativeClustering(2, metric="precomputed", linkage="average").fit_predict(prwkit.pairwise(clouds))
    assert list(labels == labels[0]) == [True, False, True, False, True]


def test_takes_frames_by_name_a_stack_and_a_single_cloud(clouds):
    import pandas as pd

    frame = pd.DataFrame(clouds[0], columns=list("abcdef"))
    assert prwkit.pairwise({"plain": frame, "shuffled": frame[list("fabcde")]})[0, 1] < 1e-9
    assert prwkit.pairwise(np.stack([clouds[0], clouds[0] + 1]))[0, 1] == pytest.approx(6**0.5, rel=1e-4)
    assert prwkit.pairwise(clouds[:1]).tolist() == [[0]]


@pytest.mark.parametrize("joblib_backend", ["loky", "threading"])
@pytest.mark.slow
def test_the_result_does_not_depend_on_the_workers(clouds, joblib_backend):
    with joblib.parallel_config(backend=joblib_backend):
        np.testing.assert_array_equal(prwkit.pairwise(clouds, n_jobs=2), prwkit.pairwise(clouds))


def test_each_pair_has_one_thread_and_the_limit_is_lifted(clouds):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []

    class Counting(QR):
        def retract(self, U, xi):
            seen.append(threads())
            return super().retract(U, xi)

    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        prwkit.pairwise(clouds[:3], n_jobs=2, method=prwkit.Solver(retraction=Counting()))
        assert (set.union(*seen), threads()) == ({1}, {2})


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.full((3, 6), np.nan), r"measures\[5\] has NaN in row 0"),
        (np.ones((3, 2)), r"measures\[0\] has 6 columns but measures\[5\] has 2"),
        ((np.ones((3, 6)), [1, 1]), r"weight vector of measures\[5\] must hold one weight"),
        (np.full((3, 6), 1e200) * np.arange(3)[:, None], r"measures\[5\].*Rescale"),
    ],
)
def test_a_bad_measure_is_named_before_any_work(clouds, monkeypatch, bad, message):
    monkeypatch.setattr("prwkit._distances.many_pairs.prw", lambda *args, **kwargs: pytest.fail("work began"))
    with pytest.raises(ValueError, match=message):
        prwkit.pairwise([*clouds, bad])


def test_doubtful_pairs_are_named(clouds, monkeypatch):
    with pytest.warns(prwkit.ConvergenceWarning, match=r"\('x', 'y'\)"):
        prwkit.pairwise({"x": clouds[0], "y": clouds[1]}, time_limit=0)
    monkeypatch.setattr(prwkit._distances.bracket.evaluation, "DENSE_PAIRS", 10)
    monkeypatch.setattr(prwkit._distances.bracket.evaluation, "QUICK_COMPILED", {})
    with pytest.warns(UserWarning, match=r"an estimate for \(0, 1\)"):
        prwkit.pairwise(clouds[:2])


def count_solves(monkeypatch, interrupt_at=None):
    calls = []

    def counted(*args, **kwargs):
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        calls.append(None)
        return prwkit.prw(*args, **kwargs)

    monkeypatch.setattr("prwkit._distances.many_pairs.prw", counted)
    return calls


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_loses_no_pair(clouds, tmp_path, monkeypatch):
    expected = prwkit.pairwise(clouds)
    count_solves(monkeypatch, interrupt_at=4)
    with pytest.raises(KeyboardInterrupt):
        prwkit.pairwise(clouds, cache=tmp_path / "pairs")
    calls = count_solves(monkeypatch)
    np.testing.assert_array_equal(prwkit.pairwise(clouds, cache=tmp_path / "pairs"), expected)
    assert len(calls) == 6


@pytest.mark.slow
def test_the_cache_serves_only_the_same_data_and_settings(clouds, tmp_path, monkeypatch):
    prwkit.pairwise(clouds[:3], cache=tmp_path)
    calls = count_solves(monkeypatch)

    def solves(measures, **options):
        calls.clear()
        prwkit.pairwise(measures, cache=tmp_path, **options)
        return len(calls)

    next(tmp_path.iterdir()).write_text('{"val')
    assert [solves(clouds[:3]), solves(clouds[:3], squared=True), solves(clouds[:4])] == [1, 0, 3]
    assert solves([clouds[0] + 1e-9, *clouds[1:3]]) == solves([(clouds[0], np.arange(40)), *clouds[1:3]]) == 2
    changes = {"k": 1}, {"seed": 1}, {"method": prwkit.RGAS(reg=1.0)}, {"method": prwkit.RGAS(reg=2.0)}
    assert [solves(clouds[:3], **change) for change in changes] == [3, 3, 3, 3]


def test_references_give_a_rectangle_of_only_its_own_pairs(clouds, tmp_path, monkeypatch):
    options = {"n_starts": 1, "cache": tmp_path}
    calls = count_solves(monkeypatch)
    rectangle = prwkit.pairwise(clouds[:3], {"control": clouds[3], "sham": (clouds[4], None)}, **options)
    assert len(calls) == 6
    square = prwkit.pairwise(clouds, **options)
    assert len(calls) == 10  # the two share one cache
    np.testing.assert_array_equal(rectangle, square[:3, 3:])
    assert rectangle[2, 1] == prwkit.prw(clouds[2], clouds[4], n_starts=1).distance


def test_a_bad_reference_is_named(clouds):
    with pytest.raises(ValueError, match=r"references\['control'\] has NaN"):
        prwkit.pairwise(clouds, {"control": np.full((3, 6), np.nan)})
    with pytest.raises(ValueError, match="references is a single cloud"):
        prwkit.pairwise(clouds, clouds[0])


def test_many_pairs_on_a_line_go_to_the_kernel_unless_it_would_do_worse(backend, rng, clouds, tmp_path, monkeypatch):
    far = np.full((1, 6), 1e9)
    first = np.r_[clouds[1], far]
    others = [*(np.r_[cloud, 1.1 * far] for cloud in clouds), 2 * first, first + 1e-3 * rng.standard_normal((42, 6))]
    others.append(np.r_[clouds[3], far])
    calls = count_solves(monkeypatch)
    matrix = prwkit.pairwise(list(map(backend, others)), [backend(first)], k=1, squared=True, cache=tmp_path)
    assert len(calls) <= 3 + 5 * backend.single
    expected = [prwkit.prw(backend(cloud), backend(first), k=1).value for cloud in others]
    np.testing.assert_allclose(backend.host(matrix)[:, 0], expected, rtol=0.01)


def test_the_kernels_entries_do_not_depend_on_the_other_pairs(rng, tmp_path, monkeypatch):
    clouds = list(rng.standard_normal((6, 50, 4)) * rng.uniform(0.5, 2, (6, 1, 4)))
    calls = count_solves(monkeypatch)
    matrix = prwkit.pairwise(clouds, k=1, squared=True)
    assert len(calls) <= 1
    np.testing.assert_array_equal(prwkit.pairwise(clouds[:3], clouds[3:], k=1, squared=True), matrix[:3, 3:])
    assert matrix[0, 5] == pytest.approx(prwkit.prw(clouds[0], clouds[5], k=1).value, rel=0.005)


X, Y = prwkit.datasets.fragmented_hypercube(30, 3)


@pytest.mark.slow
def test_swapped_measures_and_bfloat16_hit_the_cache(tmp_path, monkeypatch):
    x, y = (torch.tensor(cloud, dtype=torch.bfloat16) for cloud in (X, Y))
    expected = prwkit.pairwise([x, y], cache=tmp_path)
    monkeypatch.setattr(
        "prwkit._distances.many_pairs.prw", lambda *args, **kwargs: pytest.fail("the pair was solved again")
    )
    torch.testing.assert_close(prwkit.pairwise([y, x], cache=tmp_path), expected)


def test_too_many_pairs_are_refused_before_they_are_listed(monkeypatch):
    monkeypatch.setattr(prwkit._tools.pairwise.matrix, "memory_limit", lambda: 10**6)
    with pytest.raises(MemoryError, match=r"4,950 pairs.* at most 500 .*references="):
        prwkit.pairwise(np.zeros((100, 2, 2)))
