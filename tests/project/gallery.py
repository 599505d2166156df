"""Runs the scripts of the gallery, and writes their pages into docs/gallery. `nox -s gallery` calls it."""

import ast
import contextlib
import io
import runpy
import sys
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[2]
SCRIPTS = sorted(path for path in ROOT.glob("examples/*.py") if path.stem != "compare_texts")  # it needs a model


def run(script):
    """What the script prints, and its one figure."""
    plt.switch_backend("agg")
    plt.close("all")
    with contextlib.redirect_stdout(io.StringIO()) as printed, mock.patch.object(plt, "show"):
        runpy.run_path(str(script), run_name="__main__")
    (number,) = plt.get_fignums()
    return printed.getvalue(), plt.figure(number)


def page(script, printed):
    source = script.read_text(encoding="utf-8")
    title, _, question = ast.get_docstring(ast.parse(source)).partition("\n\n")
    code = source.split('"""', 2)[2].lstrip()
    return (
        f"# {title}\n\n{question}\n\n![The figure that the script draws]({script.stem}.png)\n\n"
        f'```python title="examples/{script.name}"\n{code}```\n\nIt prints:\n\n```text\n{printed.rstrip()}\n```\n'
    )


def page_path(script):
    return ROOT / "docs/gallery" / f"{script.stem}.md"


if __name__ == "__main__":
    for script in [each for each in SCRIPTS if each.stem in sys.argv[1:] or not sys.argv[1:]]:
        printed, figure = run(script)
        figure.savefig(page_path(script).with_suffix(".png"), dpi=90)
        page_path(script).write_text(page(script, printed), encoding="utf-8")
