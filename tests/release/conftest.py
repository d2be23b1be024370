import pytest

from tests.release.usage import RELEASES


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of a release's record."""
    return request.param
