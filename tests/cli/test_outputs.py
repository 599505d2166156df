"""Output files beside permissions, pipes and closed readers."""

import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import prwkit
from prwkit._cli import distance, main
from prwkit._utils.files import atomic_write

X, Y = prwkit.datasets.fragmented_hypercube(30, 3)


posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@posix
def test_a_replaced_file_keeps_its_mode_and_a_fifo_stays_one(tmp_path):
    (secret := tmp_path / "secret").touch(0o600)
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(pipe.read_bytes)
        for path in (secret, pipe):
            with atomic_write(path) as file:
                file.write(b"new")
    assert (stat.S_IMODE(secret.stat().st_mode), secret.read_bytes()) == (0o600, b"new")
    assert (pipe.is_fifo(), heard.result()) == (True, b"new")


@posix
def test_a_path_that_cannot_be_written_is_found_before_the_search(tmp_path, monkeypatch, capsys):
    np.save(tmp_path / "x.npy", X)
    monkeypatch.setattr(distance, "prw", lambda *args, **kwargs: pytest.fail("the search began"))
    assert main(["distance", *[str(tmp_path / "x.npy")] * 2, "--save", str(tmp_path / ("r" * 300))]) == 1
    assert "cannot be written" in capsys.readouterr().err


@posix
@pytest.mark.slow
def test_a_closed_pipe_does_not_lose_the_saved_result(tmp_path):
    np.savez(tmp_path / "c.npz", X=X, Y=Y)
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "prwkit", "distance", "c.npz:X", "c.npz:Y", "--save", "r.npz"]
    assert subprocess.run(command, stdout=writer, cwd=tmp_path).returncode == 141
    os.close(writer)
    assert prwkit.load_result(tmp_path / "r.npz").value == pytest.approx(prwkit.prw(X, Y).value)
