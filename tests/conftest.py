import os
import tempfile
from pathlib import Path

import pytest
from astropy.utils import data, iers

_CACHE = tempfile.TemporaryDirectory()
os.environ["TIMING3BODY_OFFLINE"] = "1"
os.environ["TIMING3BODY_CACHE"] = _CACHE.name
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


@pytest.fixture
def pint_offline():
    """PINT's own functions, quiet and with the embedded ephemeris."""
    from fitters.inputs.options import Settings
    from fitters.inputs.pint_side.ephemeris import find_ephemeris
    from fitters.inputs.pint_side.session import quiet

    with quiet(), find_ephemeris("DE421", Settings()).in_use():
        yield
