import json

import pytest

from prwkit._cli import main


@pytest.fixture
def value(tmp_path, monkeypatch, capsys):
    """The squared distance between two texts or files, or the error."""
    monkeypatch.chdir(tmp_path)

    def value(first, second, *flags, command="distance"):
        files = [first, second]
        if "\n" in first:
            files = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
            (tmp_path / "a.csv").write_text(first)
            (tmp_path / "b.csv").write_text(second)
        status = main([command, *files, "-k", "1", "--json", *flags])
        out, value.notes = capsys.readouterr()
        return value.notes if status else json.loads(out).get("value", json.loads(out))

    return value
