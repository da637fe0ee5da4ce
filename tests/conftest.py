import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("halfpel", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("halfpel")

# A shell starts a background job with SIGINT ignored, and the programs that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def corpus():
    """The folder of real footage and of other encoders' streams."""
    folder = os.environ.get("HALFPEL_CORPUS")
    if not folder:
        pytest.skip("HALFPEL_CORPUS is not set")
    if not Path(folder).is_dir():
        pytest.skip(f"HALFPEL_CORPUS names no folder: {folder}")
    return Path(folder).resolve()
