from pathlib import Path

import pytest
from pictures import PROFILE, page, photo, saved

from halfpel.scripts.main import run


@pytest.fixture
def image(tmp_path, monkeypatch, capsys):
    """Runs `halfpel image` in a folder with a photo and a page, and gives its status and what it said."""
    monkeypatch.chdir(tmp_path)
    Path("photo.png").write_bytes(saved(photo(), "PNG", icc_profile=PROFILE, dpi=(300, 300)))
    Path("page.png").write_bytes(saved(page() > 0, "PNG"))
    return lambda line: (run(["image", *line.split()]), capsys.readouterr().err)
