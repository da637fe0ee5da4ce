import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parent.parent / "docs"
PAGES = "".join(
    (DOCS / name).read_text(encoding="utf-8")
    for name in ("usage.md", "decoding.md", "live.md", "open-the-box.md", "stills.md")
)


@pytest.mark.parametrize("code", re.findall(r"```python\n(.*?)```", PAGES, re.DOTALL), ids=lambda _: "example")
def test_the_examples_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert len(capsys.readouterr().out.splitlines()) >= 5


@pytest.mark.parametrize("name", ["how-it-works.md", "open-the-box.md", "stills.md"])
def test_links_lead_to_files(name):
    links = re.findall(r"\]\(([^)#]+)", (DOCS / name).read_text(encoding="utf-8"))
    assert links and not [link for link in links if not (DOCS / link).is_file()]
