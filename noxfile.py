"""Every check. `nox` runs the default ones, and `nox --list` shows all."""

import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import nox

nox.needs_version = ">=2025.2.9"
nox.options.default_venv_backend = "venv"

ROOT = Path(__file__).parent.resolve()
PROJECT = nox.project.load_toml(ROOT / "pyproject.toml")
PLUGINS = sorted(str(path.parent) for path in ROOT.glob("plugins/*/pyproject.toml"))
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # pytest runs a process on each core


def groups(*names: str) -> list[str]:
    return list(nox.project.dependency_groups(PROJECT, *names))


def install_for_tests(session: nox.Session, extras: str = "all") -> None:
    """With the plugins, so that the tests over every registered part cover them."""
    session.install(*groups("test", "pot-prw"), "-e", f".[{extras}]")
    session.install("--no-deps", *PLUGINS)  # or pip may look for prwkit on an index


def pytest(session: nox.Session, *arguments: str) -> None:
    session.run("pytest", "-q", "-n", "auto", "--maxprocesses=8", *arguments, *session.posargs, env=ONE_THREAD)


def build(session: nox.Session, *projects: str) -> Path:
    """Build sdists, and wheels from them, into an empty folder."""
    folder = Path(session.create_tmp()).resolve() / "dist"
    shutil.rmtree(folder, ignore_errors=True)
    session.install("build")
    for project in projects:
        session.run("python", "-m", "build", "--outdir", str(folder), project, silent=True)
    return folder


@nox.session
def lint(session: nox.Session) -> None:
    """Ruff on all code; mypy and the layers of imports on the source."""
    session.install(*groups("lint"), "-e", ".[plot]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")
    session.run("lint-imports", "--no-cache")


@nox.session
def tests(session: nox.Session) -> None:
    """The whole suite on NumPy, then the backend suite on PyTorch and on a non-default array-api-strict device."""
    install_for_tests(session)
    pytest(session)
    pytest(session, "--backend=torch32", "--backend=torch64", "--backend=strict")


@nox.session(default=False, reuse_venv=True)
def quick(session: nox.Session) -> None:
    """The tests that are not marked slow, on NumPy. With -R, a second run skips the install."""
    install_for_tests(session)
    pytest(session, "-m", "not slow")


@nox.session
def cupy(session: nox.Session) -> None:
    """The backend suite on CuPy, where there is a GPU."""
    tool = shutil.which("nvidia-smi")
    if tool is None or "GPU" not in subprocess.run([tool, "-L"], capture_output=True, text=True).stdout:
        session.skip("nvidia-smi finds no GPU, so the CuPy backend is not tested here")
    install_for_tests(session, "all,cupy")
    session.run("pytest", "-q", "--backend=cupy", *session.posargs)


@nox.session
def plugins(session: nox.Session) -> None:
    """Install the built wheels of prwkit and its plugins in a clean environment, and solve with them by name."""
    session.install("pytest", *map(str, build(session, ".", *PLUGINS).glob("*.whl")))
    with TemporaryDirectory() as elsewhere, session.chdir(elsewhere):
        session.run("prwkit", "plugins", "--check")
        session.run("pytest", "-q", "-p", "no:cacheprovider", *(f"{plugin}/tests" for plugin in PLUGINS))


@nox.session
def package(session: nox.Session) -> None:
    """Install the wheel, the sdist and a git URL in turn, with no extra, and run the demo outside the checkout."""
    folder = build(session, ".")
    sources = [str(path) for pattern in ("*.whl", "*.tar.gz") for path in folder.glob(pattern)]
    if (ROOT / ".git").exists():
        sources.append(f"git+{ROOT.as_uri()}")
    with TemporaryDirectory() as elsewhere, session.chdir(elsewhere):
        for source in sources:
            session.install(source)
            session.run("prwkit", "demo")
            session.run("python", "-m", "pip", "uninstall", "--yes", "prwkit", silent=True)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual strictly, into site/."""
    session.install(*groups("docs"))
    session.run("zensical", "build", "--clean", "--strict")


@nox.session
def scripts(session: nox.Session) -> None:
    """The experiments and the benchmarks in quick mode, to see that they run."""
    session.install(*groups("benchmark"), ".")
    session.install("--no-deps", *PLUGINS)
    out = session.create_tmp()
    session.run("python", "-m", "experiments", "--quick", "--out", out, silent=True)
    session.run("python", "benchmarks/compare.py", "--quick", "--out", out, silent=True)
    for script in ("files", "hard", "large_k", "loss", "methods", "quality", "two_sample"):
        session.run("python", f"benchmarks/{script}.py", "--quick", silent=True)


@nox.session(default=False)
def experiments(session: nox.Session) -> None:
    """The paper's experiments. After --, name some, or pass --data FOLDER or --quick."""
    session.install(".[plot,sklearn]")
    session.run("python", "-m", "experiments", *session.posargs)


@nox.session(default=False)
def benchmark(session: nox.Session) -> None:
    """Compare with POT. After --, name another script of benchmarks/, or pass --data FOLDER or --quick."""
    session.install(*groups("benchmark"), ".")
    session.install("--no-deps", *PLUGINS)
    named = session.posargs and not session.posargs[0].startswith("-")
    script, *options = session.posargs if named else ["compare", *session.posargs]
    session.run("python", f"benchmarks/{script}.py", *options)
