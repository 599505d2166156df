"""The tests on each backend. Until prwkit is on an index, set PRWKIT to its wheel or to the folder of its clone."""

import os

import nox

PRWKIT = os.environ.get("PRWKIT", "prwkit")
NEEDS = {"numpy": [], "strict": [], "cupy": [], "torch32": ["torch"], "torch64": ["torch"]}


@nox.session
@nox.parametrize("backend", list(NEEDS), ids=list(NEEDS))
def tests(session: nox.Session, backend: str) -> None:
    """Without CuPy installed, `cupy` is a stand-in on the CPU. With --no-venv, the present environment is used."""
    if session.venv_backend != "none":
        session.install(f"{PRWKIT}[testing]", "pot", *NEEDS[backend], ".")
    only = [] if backend == "numpy" else [f"--backend={backend}"]  # with --backend, only tests that take one run
    session.run("python", "-m", "pytest", "-q", *only, *session.posargs)
