import os
from pathlib import Path

import pytest
from astropy.utils import data, iers

os.environ["TIMING3BODY_OFFLINE"] = "1"
os.environ["MPLBACKEND"] = "Agg"
data.conf.allow_internet = False
iers.conf.auto_download = False


@pytest.fixture(scope="session")
def real_data():
    """Other people's TOAs, which are not in this repository: see docs/validation.md."""
    folder = os.environ.get("TIMING3BODY_REFERENCE")
    if not folder:
        pytest.skip("TIMING3BODY_REFERENCE is not set, so there are no real TOAs")
    return Path(folder) / "data"
