import os
from pathlib import Path

import pytest
from hypothesis import settings

# Before anything imports Nipype: no telemetry.
os.environ["NO_ET"] = os.environ["NIPYPE_NO_ET"] = "1"

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    root = os.environ.get("FPCA_BIDS_TEST_DATA")
    if not root:
        pytest.skip("FPCA_BIDS_TEST_DATA is not set")
    return Path(root).resolve()


@pytest.fixture(scope="session")
def reference():
    """The folder of values computed by other programs."""
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session", autouse=True)
def empty_template_cache(tmp_path_factory):
    """Keep the developer's own TemplateFlow cache out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEMPLATEFLOW_HOME", str(tmp_path_factory.mktemp("templateflow")))
        yield
