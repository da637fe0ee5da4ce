import re
from pathlib import Path

import pytest

USAGE = (Path(__file__).parent.parent / "docs" / "usage.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("code", re.findall(r"```python\n(.*?)```", USAGE, re.DOTALL), ids=lambda _: "example")
def test_the_examples_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert len(capsys.readouterr().out.splitlines()) >= 5
