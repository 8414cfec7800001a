import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from scdesign import datasets
from scdesign.basics.switches import offline

OUTSIDE_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
if "SCDESIGN_DATA" not in os.environ and OUTSIDE_DATA.is_dir():
    os.environ["SCDESIGN_DATA"] = str(OUTSIDE_DATA)

# A job that a shell starts in the background ignores Ctrl-C, and the tests of it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def walmart():
    try:
        return datasets.walmart()
    except datasets.DataUnavailable as error:
        if os.environ.get("CI") and not offline():
            pytest.fail(f"CI must run the Walmart tests. {error}", pytrace=False)
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def texas():
    return datasets.texas_housing()
