"""JAX arrays are converted to NumPy, and results back. A child process keeps JAX's threads out of the other tests."""

import subprocess
import sys

import pytest

CODE = """
import jax, jax.numpy as jnp, numpy as np, pickle, pytest, prwkit

host = [cloud.astype("f4") for cloud in prwkit.datasets.fragmented_hypercube(30, 4)]
X, Y = map(jnp.asarray, host)
result, expected = prwkit.prw(X, Y, jnp.ones(30)), prwkit.prw(*host)
assert (result.value, result.upper_bound) == (expected.value, expected.upper_bound)
np.testing.assert_array_equal(result.plan, expected.plan)
result.save("result.npz")
arrays = [
    result.U, result.plan, result.transport(Y), result.tighten().U, pickle.loads(pickle.dumps(result)).plan,
    prwkit.cost_shares(result).features, prwkit.load_result("result.npz", like=X).U, prwkit.prw(X, Y, init=result.U).U,
    prwkit.pairwise({"x": X, "y": (Y, jnp.ones(30))}, [X]), prwkit.maximize(X, Y).U, prwkit.maximize(X, Y).plan,
    prwkit.srw(X, Y).plan, prwkit.wasserstein(X, Y).plan, prwkit.k_profile(X, Y, ks=[1, 2]).results[1].U,
    prwkit.diagnose(X, Y, n_permutations=9).U, prwkit.two_sample_test(X, Y, n_permutations=9).U,
    prwkit.compat.max_sliced_wasserstein_distance(X, Y), prwkit.prw(X.astype(jnp.bfloat16), Y).U,
]
assert [(isinstance(each, jax.Array), each.dtype) for each in arrays] == [(True, jnp.float32)] * len(arrays)
assert prwkit.plot.clouds(result, X, Y).get_title().startswith("PRW distance")
for transform in (jax.jit, jax.grad):
    with pytest.raises(TypeError, match="prw cannot run inside jax.jit, grad or vmap: its search depends on"):
        transform(lambda x: prwkit.prw(x, Y).value)(X)
print("checked")
"""


@pytest.mark.slow
def test_jax_arrays_go_in_and_come_out(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert subprocess.check_output([sys.executable, "-c", CODE], cwd=tmp_path, text=True) == "checked\n"
