import pytest
from pool_tools import empty_version_1


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def version(request):
    return request.param


@pytest.fixture
def new_path(version, tmp_path):
    """Opening this gives an empty pool of that version."""
    return empty_version_1(tmp_path / "pool") if version == 1 else tmp_path / "pool"
