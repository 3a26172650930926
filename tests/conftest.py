import os
from pathlib import Path

import numpy as np
import pytest
from gnuradio.onebitce import _native, channels
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The builds go first, or one worker would end the run alone."""
    items.sort(key=lambda item: item.path.name != "test_install.py")


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """GRC and our commands keep caches in the home folder."""
    with pytest.MonkeyPatch.context() as patch:
        home = tmp_path_factory.mktemp("home")
        for name in ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME"):
            patch.setenv(name, str(home))
        yield


@pytest.fixture
def recorder_works():
    """Debian has no sigmf package, so a plain ctest may lack it."""
    pytest.importorskip("sigmf")


@pytest.fixture
def rng():
    return np.random.default_rng(2020)


@pytest.fixture(params=_native.simd_targets())
def simd_target(request):
    _native.use_simd_target(request.param)
    yield
    _native.use_simd_target(_native.simd_targets()[0])


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("ONEBITCE_REFERENCE_DATA")
    if not folder:
        pytest.skip("ONEBITCE_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def quadriga(reference_data):
    return {
        name: channels.power_control(channels.load(reference_data / f"quadriga_{name}.mat"))
        for name in ("los", "nlos")
    }
