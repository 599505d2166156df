"""Every check. `nox` runs the default ones, and `nox --list` shows all."""

import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import nox

nox.needs_version = ">=2026.10.20"
nox.options.allow_parallel = True
nox.options.parallel = 2  # the short sessions take turns beside the tests

ROOT = Path(__file__).parent.resolve()
PROJECT = nox.project.load_toml(ROOT / "pyproject.toml")
PLUGINS = sorted(str(path.parent) for path in ROOT.glob("plugins/*/pyproject.toml"))
LOWEST_EXTRAS = "plot", "files", "sklearn", "dask"
TEMPLATE = ROOT / "plugins/prwkit-group-lasso"
OTHER_BACKENDS = "torch32", "torch64", "strict", "cupy", "cupy32"  # without CuPy, the last two run on a stand-in
GPU_BACKENDS = "cupy", "cupy32", "torch-cuda32", "torch-cuda64"
TORCH_FOR_CUDA_12 = "https://download.pytorch.org/whl/cu126"  # PyPI's build needs a driver for CUDA 13
BRIEF = "--hypothesis-profile=brief"  # the other libraries are slow on tiny arrays, and NumPy tries more examples
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # pytest runs a process on each core


def groups(*names: str) -> list[str]:
    return list(nox.project.dependency_groups(PROJECT, *names))


def install(session: nox.Session, *requirements: str) -> None:
    session.env["PYTHONDONTWRITEBYTECODE"] = None  # or each process compiles all that it imports
    session.env["NUMBA_CACHE_DIR"] = str(ROOT / ".nox" / "numba")  # so that the sessions compile the simplex once
    session.install("--no-compile", *requirements)  # most of what is installed is never imported


def install_with_plugins(session: nox.Session, *requirements: str) -> None:
    """So that the checks over every registered part cover them."""
    install(session, "hatchling", *requirements)
    install(session, "--no-deps", "--no-build-isolation", *PLUGINS)  # or pip may look for prwkit on an index


def pytest(session: nox.Session, *arguments: str, **variables: str) -> None:
    spread = "-n", "auto", "--maxprocesses=8", "--dist=loadgroup"
    environment = ONE_THREAD | variables
    session.run("pytest", "-q", "--require-optional", *spread, *arguments, *session.posargs, env=environment)


@nox.session
def tests(session: nox.Session) -> None:
    """The whole suite on NumPy; then the backend suite on PyTorch, array-api-strict and a CPU stand-in for CuPy."""
    install_with_plugins(session, *groups("test", "pot-prw"), "-e", ".[all]")
    session.run("prwkit", "demo", silent=True)  # which compiles the simplex once, and not in each process
    pytest(session)
    # These cover each library and each dtype, and leave out the slowest pairs of test and library. The session
    # `backend` runs the whole suite on any of them.
    backends = [f"--backend={name}" for name in ("torch32", "cupy", "strict")]
    quick = "torch32 or not (test_invariants or strict and test_conformance)"
    files = [str(path) for path in sorted(ROOT.glob("tests/**/test_*.py")) if "backend" in path.read_text("utf-8")]
    pytest(session, BRIEF, *backends, *files, "-k", quick)


@nox.session(default=False)
@nox.parametrize("name", ["numpy", *OTHER_BACKENDS], ids=["numpy", *OTHER_BACKENDS])
def backend(session: nox.Session, name: str) -> None:
    """The share of `tests` that runs on one backend."""
    install_with_plugins(session, *groups("test", "pot-prw"), "-e", ".[all]")
    pytest(session, *([] if name == "numpy" else [BRIEF, f"--backend={name}"]))


@nox.session
def lint(session: nox.Session) -> None:
    """Ruff on all code; mypy, the layers of imports and numpydoc's validation on the source."""
    install(session, *groups("lint"), "-e", ".[plot,sklearn]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")
    session.run("lint-imports", "--no-cache")
    session.run("python", "tests/project/validate_docstrings.py")


@nox.session(default=False)
def lowest(session: nox.Session) -> None:
    """The quick tests on the lowest versions that pyproject.toml allows."""
    extras = PROJECT["project"]["optional-dependencies"]
    # PyTorch keeps its pinned version, since its old releases on PyPI bring gigabytes of CUDA with them.
    bounds = PROJECT["project"]["dependencies"] + [each for name in LOWEST_EXTRAS for each in extras[name]]
    install_with_plugins(session, *(each.replace(">=", "==") for each in bounds), *groups("test", "pot-prw"), "-e", ".")
    pytest(session, "-m", "not slow")


@nox.session(default=False, reuse_venv=True)
def quick(session: nox.Session) -> None:
    """The tests that are not marked slow, on NumPy. With -R, a second run skips the install."""
    install_with_plugins(session, *groups("test", "pot-prw"), "-e", ".[all]")
    pytest(session, "-m", "not slow")


@nox.session(default=False)
def coverage(session: nox.Session) -> None:
    """The lines that the suite runs on NumPy: a summary here, and pages in htmlcov/."""
    install_with_plugins(session, *groups("test", "pot-prw"), "coverage>=7.13", "-e", ".[all]")
    session.run("coverage", "erase")
    # Measuring starts with each process, since pytest imports prwkit for its warning filters before any plugin runs.
    pytest(session, COVERAGE_PROCESS_START=str(ROOT / "pyproject.toml"))
    session.run("coverage", "combine", "--quiet")
    session.run("coverage", "html", "--quiet")
    session.run("coverage", "report", "--skip-covered")


def prepare_for_gpu(session: nox.Session) -> None:
    """Skip without a GPU. With --no-venv, install nothing: the environment that is there is used."""
    tool = shutil.which("nvidia-smi")
    if tool is None or "GPU" not in subprocess.run([tool, "-L"], capture_output=True, text=True).stdout:
        session.skip("nvidia-smi finds no GPU, so nothing runs on one here")
    if session.venv_backend != "none":
        cuda = cuda_of_driver(subprocess.check_output([tool], text=True))
        if cuda == 12:
            install(session, "--index-url", TORCH_FOR_CUDA_12, *groups("pinned-torch"))
        toolkit = f"cupy-cuda{cuda}x[ctk]>=14"  # CuPy's wheel alone lacks the compiler and the libraries
        install_with_plugins(session, *groups("test", "pot-prw"), toolkit, "-e", ".[all]")


def cuda_of_driver(banner: str) -> int:
    """The build to install. From version 610 on, nvidia-smi calls the newest CUDA that it runs the UMD version."""
    found = re.search(r"CUDA (?:UMD )?Version: *(\d+)", banner)
    if found is None or int(found[1]) < 12:
        raise ValueError("nvidia-smi names no CUDA of version 12 or later. Update the driver, or pass --no-venv.")
    return min(int(found[1]), 13)


def run_on_gpu(session: nox.Session, backends: Sequence[str], *scripts: str) -> None:
    """Each backend has a process of its own, so that its failure, or a broken CUDA context, stops no other."""
    steps = {name: [["-m", "pytest", "-q", BRIEF, f"--backend={name}", *session.posargs]] for name in backends}
    for name in ("cupy", "cupy32"):
        steps[name].insert(0, ["-c", "import cupy"])  # or the tests would take the stand-in
    failed = []
    for name, commands in (steps | {script: [[script]] for script in scripts}).items():
        try:
            for command in commands:
                session.run("python", *command)
        except nox.command.CommandFailed:
            failed.append(name)
    if failed:
        session.error(f"failed: {', '.join(failed)}")


@nox.session
def cupy(session: nox.Session) -> None:
    """The backend suite on the real CuPy, where there is a GPU."""
    prepare_for_gpu(session)
    run_on_gpu(session, ["cupy", "cupy32"])


@nox.session(default=False)
def gpu(session: nox.Session) -> None:
    """The backend suite on CuPy and on PyTorch with CUDA, and then their times against NumPy. It takes --no-venv."""
    prepare_for_gpu(session)
    run_on_gpu(session, GPU_BACKENDS, "benchmarks/devices.py")


@nox.session
def package(session: nox.Session) -> None:
    """Outside the checkout, with no extra: the demo from a git URL, the sdist and the wheel; then the plugins."""
    folder = Path(session.create_tmp()).resolve() / "dist"
    shutil.rmtree(folder, ignore_errors=True)
    install(session, "build", "hatchling")
    for project in (".", *PLUGINS):  # an sdist, and a wheel from it
        session.run("python", "-m", "build", "--no-isolation", "--outdir", str(folder), project, silent=True)
    sources = [f"git+{ROOT.as_uri()}"] if (ROOT / ".git").exists() else []
    sources += [str(path) for pattern in ("prwkit-[0-9]*.tar.gz", "prwkit-[0-9]*.whl") for path in folder.glob(pattern)]
    with TemporaryDirectory() as elsewhere, session.chdir(elsewhere):
        for source in sources:
            session.run("python", "-m", "pip", "uninstall", "--yes", "prwkit", silent=True)
            install(session, "--no-build-isolation", source)
            session.run("prwkit", "demo")
        install(session, *map(str, folder.glob("prwkit_*.whl")))
        session.run("prwkit", "plugins", "--check")
        install(session, "nox", "pot", *PROJECT["project"]["optional-dependencies"]["testing"])
        others = (f"{plugin}/tests" for plugin in PLUGINS if Path(plugin) != TEMPLATE)
        session.run("pytest", "-q", "-p", "no:cacheprovider", *others, env=ONE_THREAD)
        with session.chdir(shutil.copytree(TEMPLATE, Path(elsewhere) / "template")):
            session.run("python", "-m", "nox", "--no-venv", "-s", "tests(cupy)", env=ONE_THREAD)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual strictly, into site/."""
    install(session, *groups("docs"))
    session.run("zensical", "build", "--clean", "--strict")


@nox.session(default=False)
def gallery(session: nox.Session) -> None:
    """Run the examples, and rewrite their pages in docs/gallery. After --, name some."""
    install_with_plugins(session, *groups("pinned-torch"), "pandas", ".[plot,sklearn]")
    session.run("python", "tests/project/gallery.py", *session.posargs)


@nox.session(default=False)
def experiments(session: nox.Session) -> None:
    """The paper's experiments. After --, name some, or pass --data FOLDER or --quick."""
    session.install(".[plot,sklearn]")
    session.run("python", "-m", "experiments", *session.posargs)


@nox.session(default=False)
def benchmark(session: nox.Session) -> None:
    """Compare with POT. After --, name another script of benchmarks/, or pass --data FOLDER or --quick."""
    install_with_plugins(session, *groups("benchmark"), ".")
    named = session.posargs and not session.posargs[0].startswith("-")
    script, *options = session.posargs if named else ["compare", *session.posargs]
    session.run("python", f"benchmarks/{script}.py", *options)
