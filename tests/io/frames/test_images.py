import threading
import warnings
from io import BytesIO

import numpy as np
import pytest
from PIL import Image

from halfpel.io.frames.images import ImageFile

PIXELS = np.arange(64, dtype=np.uint8).reshape(8, 8)


@pytest.fixture
def noisy_png(monkeypatch):
    """Pillow warns of a picture beyond this limit, and refuses one of twice as much."""
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 40)
    out = BytesIO()
    Image.fromarray(PIXELS).save(out, "PNG")
    return out.getvalue()


@pytest.mark.parametrize("action", ["always", "error"])
def test_pillow_is_quiet_only_while_we_read(noisy_png, action):
    with warnings.catch_warnings(record=True) as seen:
        for _ in range(2):  # a filter that the user adds later does not undo it
            warnings.simplefilter(action)
            np.testing.assert_array_equal(ImageFile(noisy_png, "a.png").read(0).pixels, PIXELS)
        assert not seen
        if action == "error":
            with pytest.raises(Image.DecompressionBombWarning):
                Image.open(BytesIO(noisy_png))
        else:
            Image.open(BytesIO(noisy_png))
            assert [warning.category for warning in seen] == [Image.DecompressionBombWarning]


def test_other_threads_are_heard_meanwhile(noisy_png, monkeypatch):
    real_open = Image.open

    def other():
        warnings.warn("mine", UserWarning, stacklevel=1)
        real_open(BytesIO(noisy_png))

    def open_while_another_thread_warns(*arguments, **options):
        thread = threading.Thread(target=other)
        thread.start()
        thread.join()
        return real_open(*arguments, **options)

    monkeypatch.setattr(Image, "open", open_while_another_thread_warns)
    with warnings.catch_warnings(record=True, action="always") as seen:
        ImageFile(noisy_png, "a.png")
    assert [warning.category for warning in seen] == [UserWarning, Image.DecompressionBombWarning]
