import os

import pytest

# Importing `flows` turns Prefect's analytics off.
from flows.environment import COMMAND_LINE, set_defaults

set_defaults(COMMAND_LINE)


@pytest.fixture(autouse=True, scope="session")
def private_prefect_home(tmp_path_factory):
    """Tests never touch the developer's own Prefect server or database."""
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))
    os.environ.pop("PREFECT_API_URL", None)
    os.environ.pop("PREFECT_PROFILE", None)


@pytest.fixture
def site(tmp_path):
    from tests.support import TurbineSite

    return TurbineSite(tmp_path)


@pytest.fixture
def microgrid(tmp_path):
    from tests.support import MicrogridSite

    return MicrogridSite(tmp_path)
