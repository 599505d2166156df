"""Arrays and frames of other libraries are matched by name, or refused with the remedy."""

import datetime

import dask.array
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import torch

import prwkit

X, Y = prwkit.datasets.fragmented_hypercube(30, 3)


@pytest.mark.parametrize(
    ("convert", "mend"),
    [
        (dask.array.from_array, r"X.compute\(\)"),
        (lambda cloud: torch.tensor(cloud).to_sparse(), r"X.to_dense\(\)"),
        (lambda cloud: pl.DataFrame(cloud).lazy(), r"X.collect\(\)"),
        (lambda cloud: pl.DataFrame(cloud[:, :2]).with_columns(day=datetime.date(2020, 1, 1)), "'day' is of type Date"),
    ],
)
def test_other_arrays_are_refused_with_the_mend(convert, mend):
    with pytest.raises((TypeError, ValueError), match=mend):
        prwkit.prw(convert(X), convert(Y))


@pytest.mark.parametrize("make", [pa.table, pa.record_batch, pl.DataFrame])
def test_any_frame_is_matched_by_name(make):
    result = prwkit.prw(make(dict(zip("abc", X.T, strict=True))), make(dict(zip("cba", Y.T[::-1], strict=True))))
    assert (result.value, result.feature_names) == (pytest.approx(prwkit.prw(X, Y).value), tuple("abc"))


def test_anndata_is_refused_with_the_remedy():
    import anndata  # not at the top, since it fails beside the stand-in for CuPy

    with pytest.raises(TypeError, match=r"X\.X"):
        prwkit.prw(anndata.AnnData(np.ones((4, 3))), np.ones((4, 3)))
