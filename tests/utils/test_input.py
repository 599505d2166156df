import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import torch
from truth import ot_cost, random_measures

import prwkit

METHODS = ["auto", "rgas", "ragas", "rsgan"]
PIXELS = np.random.default_rng(0).integers(0, 256, (2, 20, 4)) // [[[1]], [[2]]]


def read_only(values):
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("convert", "dtype"),
    [
        (np.ndarray.tolist, np.float64),
        (pd.DataFrame, np.float64),
        (lambda values: pd.DataFrame(values).convert_dtypes(), np.float64),
        (lambda values: pl.DataFrame(values, orient="row"), np.float64),
        (lambda values: values.astype(np.uint8), np.float64),
        (lambda values: values.astype(object), np.float64),
        (lambda values: values.astype(">f8"), np.float64),
        (lambda values: values.astype(np.longdouble), np.float64),
        (lambda values: values.astype(np.float32), np.float32),
        (lambda values: values.astype(np.float16), np.float32),
        (read_only, np.float64),
        (np.asfortranarray, np.float64),
        (lambda values: np.repeat(values[::-1], 2, axis=1)[::-1, ::2], np.float64),
        (lambda values: torch.tensor(values, dtype=torch.uint8), torch.float64),
        (lambda values: torch.tensor(values, dtype=torch.bfloat16), torch.float32),
        (lambda values: torch.tensor(values, dtype=torch.float32, requires_grad=True), torch.float32),
    ],
)
def test_every_form_of_the_same_data_gives_the_same_value(convert, dtype):
    result = prwkit.prw(*map(convert, PIXELS))
    assert result.value == pytest.approx(prwkit.prw(*PIXELS.astype(float)).value, rel=1e-6)
    assert result.U.dtype == result.plan.dtype == dtype
    assert not getattr(result.U, "requires_grad", False)


@pytest.mark.parametrize(("other", "dtype"), [(np.float64, np.float64), (np.uint8, np.float32)])
def test_mixed_dtypes(other, dtype):
    assert prwkit.prw(PIXELS[0].astype(np.float32), PIXELS[1].astype(other)).U.dtype == dtype


def test_lists_follow_the_library_of_the_arrays():
    assert isinstance(prwkit.prw(torch.tensor(PIXELS[0]), PIXELS[1].tolist(), [1] * 20).U, torch.Tensor)


def test_data_frames_are_matched_by_column_name():
    X, Y = (pd.DataFrame(values, columns=list("abcd")) for values in PIXELS)
    result = prwkit.prw(X, Y[list("dcab")])
    assert (result.value, result.feature_names) == (pytest.approx(prwkit.prw(*PIXELS).value), tuple("abcd"))
    with pytest.raises(ValueError, match=r"cannot be matched by name, because of \['a', 'e'\]"):
        prwkit.prw(X, Y.rename(columns={"a": "e"}))


@pytest.mark.parametrize("method", METHODS)
class TestDegenerateClouds:
    @pytest.mark.parametrize("k", [1, 2])
    @pytest.mark.parametrize("shape", [(1, 3), (12, 3), (150, 4), (6, 40)])
    def test_identical(self, rng, method, k, shape):
        X = rng.standard_normal(shape)
        result = prwkit.prw(X, X[::-1], k=k, method=method)
        assert 0 <= result.value < 1e-20
        assert result.upper_bound < 1e-20

    @pytest.mark.parametrize("d", [3, 30])
    def test_two_single_points(self, method, d):
        assert prwkit.prw(np.zeros((1, d)), np.full((4, d), 2.0), method=method).value == pytest.approx(4 * d)

    def test_a_single_point_against_a_cloud(self, rng, method):
        Y = rng.standard_normal((30, 5))
        expected = np.linalg.eigvalsh((Y - 1).T @ (Y - 1) / 30)[-2:].sum()
        assert prwkit.prw(np.ones((1, 5)), Y, method=method).value == pytest.approx(expected, rel=1e-3)

    def test_constant_columns(self, rng, method):
        X, Y = rng.standard_normal((2, 30, 2))
        wide = (np.c_[X, np.full((30, 3), 7.0)], np.c_[Y, np.full((30, 3), 7.0)])
        assert prwkit.prw(*wide, k=3, method=method).value == pytest.approx(ot_cost(X, Y), rel=1e-3)

    def test_k_equal_to_d(self, rng, method):
        measures = random_measures(rng)
        result = prwkit.prw(*measures, k=5, method=method)
        assert (result.value, result.upper_bound) == pytest.approx((ot_cost(*measures),) * 2)

    def test_a_far_outlier(self, rng, method):
        X, Y = rng.standard_normal((2, 150, 5))
        X[0, 3] = 1e7
        assert prwkit.prw(X, Y, method=method).value == pytest.approx(1e14 / 150, rel=1e-5)

    @pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e8), (1e-40, 0), (1e40, 0)])
    def test_units_and_offsets(self, method, scale, shift):
        X, Y = prwkit.datasets.fragmented_hypercube(40, 6)
        plain, moved = (prwkit.prw(X * s + t, Y * s + t, method=method) for s, t in ((1, 0), (scale, shift)))
        assert moved.value / scale**2 == pytest.approx(plain.value, rel=1e-6)
        assert moved.upper_bound / scale**2 == pytest.approx(plain.upper_bound, rel=1e-6)
        np.testing.assert_allclose(moved.U, plain.U, atol=1e-4)


@pytest.mark.parametrize("n", [60, 400])
@pytest.mark.parametrize("k", [1, 2])
def test_an_outlier_that_both_clouds_share_does_not_hide_the_rest(n, k):
    X, Y = prwkit.datasets.fragmented_hypercube(n, 8)
    expected = prwkit.prw(X, Y, k=k).value * n / (n + 1)
    outlier = np.full((1, 8), 1e5)
    assert prwkit.prw(np.r_[X, outlier], np.r_[Y, outlier], k=k).value == pytest.approx(expected, rel=0.01)


@pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")
def test_a_tiny_reg_gives_no_nan():
    X, Y = prwkit.datasets.fragmented_hypercube(20, 5)
    result = prwkit.prw(X, Y, method=prwkit.RGAS(reg=1e-11, stop=prwkit.stopping.MaxIterations(5)))
    assert result.value == pytest.approx(prwkit.prw(X, Y).value, rel=0.05)


def with_entry(value):
    X = np.ones((6, 3))
    X[4, 1] = value
    return X


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": with_entry(np.nan)}, "X has NaN in row 4, column 1"),
        ({"Y": with_entry(-np.inf)}, "Y has infinity in row 4"),
        ({"X": pd.DataFrame(with_entry(np.nan)).convert_dtypes()}, "X has NaN in row 4"),
        ({"X": np.ma.masked_invalid(with_entry(np.nan))}, "X has masked entries"),
        ({"X": with_entry(1e200)}, "Rescale"),
        ({"X": np.empty((0, 3))}, "X is empty"),
        ({"Y": []}, "Y is empty"),
        ({"X": np.ones(6)}, r"X.reshape\(-1, 1\)"),
        ({"X": np.ones((6, 3, 1))}, "Flatten"),
        ({"X": [[1, 2, 3], [1, 2]]}, "X must hold only numbers, in rows of equal length"),
        ({"X": pd.DataFrame({"a": [1], "b": ["cat"], "c": [1]})}, "X must hold only numbers"),
        ({"X": np.ones((6, 3), complex)}, "X must hold real numbers"),
        ({"X": scipy.sparse.eye(3)}, r"X.toarray\(\)"),
        ({"Y": np.ones((6, 4))}, "X has 3 columns but Y has 4"),
        ({"k": 0}, "k must be from 1 to the number of columns, 3"),
        ({"k": 4}, "k must be from 1"),
        ({"k": 2.0}, "k must be an integer"),
        ({"a": [1, 1, -1, 1, 1, 1]}, "a has a negative weight, -1, in row 2"),
        ({"a": [1, np.nan, 1, 1, 1, 1]}, "a has NaN in row 1"),
        ({"b": np.zeros(6)}, "b is all zero"),
        ({"b": np.ones(5)}, "b must hold one weight for each of the 6 rows of Y"),
        ({"a": 2}, "write k="),
        ({"Y": torch.ones(6, 3)}, "X is a numpy array but Y is a torch array"),
        ({"init": torch.eye(3, 2)}, "init is a torch array"),
        ({"init": np.eye(3)}, "init must be d × k, here 3 × 2"),
        ({"init": np.ones((3, 2))}, "init has linearly dependent columns"),
        ({"method": "rgs"}, "auto, rgas, ragas, rsgan"),
        ({"method": prwkit.RGAS}, r"Call it: RGAS\(\)"),
        ({"n_starts": 0}, "n_starts must be"),
        ({"seed": -1}, "seed must be"),
        ({"exact": "yes"}, "exact must be"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"callback": 3}, "callback must be"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        prwkit.prw(**{"X": np.ones((6, 3)), "Y": np.zeros((6, 3)), **changes})


def test_mixed_devices_are_refused():
    import array_api_strict

    xp = array_api_strict
    with pytest.raises(ValueError, match="Move them to one device"):
        prwkit.prw(xp.ones((3, 2)), xp.ones((3, 2), device=xp.Device("device1")))


def test_datasets_follow_the_paper():
    X, Y = prwkit.datasets.fragmented_hypercube(2000, 5, 3)
    np.testing.assert_allclose(np.abs(X).mean(0), 0.5, atol=0.03)
    np.testing.assert_allclose(np.abs(Y).mean(0), [2.5, 2.5, 2.5, 0.5, 0.5], atol=0.03)
    clean, noisy = (np.array(prwkit.datasets.wishart_gaussians(500, 20, 5, noise=noise)) for noise in (0, 2))
    assert (np.linalg.matrix_rank(np.vstack(clean)), np.std(noisy - clean)) == (10, pytest.approx(2, rel=0.03))


@pytest.mark.parametrize(
    "labels", [[3, 1, 2, 0], [7, "b", 2.5, None], pd.MultiIndex.from_product([["x", "y"], [1, 2]])], ids=repr
)
def test_frames_are_matched_by_labels_of_any_type(labels):
    frame = pd.DataFrame(PIXELS[0], columns=labels)
    assert prwkit.prw(frame, frame.iloc[:, ::-1]).value == prwkit.pairwise([frame, frame.iloc[:, ::-1]])[0, 1] == 0


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pa.table({"p": [1, 2], "q": pa.array([5, None])}), "NaN in row 1.*named 'q'"),
        (pd.DataFrame({"p": [1, 2], "q": pd.Categorical([4, 5])}), "column 'q' is of type Categorical"),
        (pd.DataFrame({"p": [1, 2], "order_id": [7, 7]}), "'order_id' of X holds ids"),
        (pa.table({"p": [1, 2], "q": pa.array(["5", None]).dictionary_encode()}), "column 'q' is of type Categorical"),
        (pd.DataFrame({"p": [1, 2], "q": pd.Categorical(["10", "20"])}), "column 'q' is of type Categorical"),
        (pd.DataFrame({"p": [1, 2], 4: ["1", "cat"]}), "column 4 holds other things"),
        (pl.DataFrame({"p": [1, 2], "q": [True, None]}), "NaN in row 1.*named 'q'"),
    ],
)
def test_an_error_about_a_frame_names_the_column(frame, message):
    with pytest.raises(ValueError, match=message):
        prwkit.prw(frame, [[0, 0]])


def test_repeated_names_keep_their_numbers():
    assert prwkit.prw(pa.table([[3], [4]], names=["p", "p"]), [[0, 0]]).distance == pytest.approx(5)


def test_named_columns_are_matched_in_any_case_and_never_by_position():
    X = pd.DataFrame({"Height": [170.0, 180], "Body weight": [70.0, 90]})
    swapped = X[["Body weight", "Height"]]
    assert prwkit.prw(X, swapped.set_axis(["body_weight", "HEIGHT"], axis=1)).value == 0
    assert prwkit.prw(X, pd.DataFrame(X.to_numpy())).value == 0
    with pytest.raises(ValueError, match="share no name"):
        prwkit.prw(X, swapped.set_axis(["kg", "cm"], axis=1))


def test_large_integers_keep_their_differences_or_are_refused(rng):
    stamps = 1_700_000_000_000_000_000 + rng.permutation(20)[:, None] * [1, 3]
    for form in (np.asarray, pd.DataFrame):
        assert prwkit.prw(form(stamps), form(stamps + np.array([3, 4])), k=1).value == pytest.approx(25)
    with pytest.raises(ValueError, match="Subtract one offset"):
        prwkit.prw(stamps, stamps.astype(float), k=1)
