import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parent.parent / "shared"


@pytest.fixture(scope="session")
def shared():
    """The path of a file in the reference folder beside the checkout."""

    def path(name):
        if not (SHARED / name).exists():
            pytest.skip(f"the reference file ../shared/{name} is absent")
        return SHARED / name

    return path


@pytest.fixture(scope="session")
def cmdstan():
    if os.environ.get("SAGM_ENGINE") == "stanli":
        pytest.skip("needs CmdStan, and SAGM_ENGINE is stanli")
    from sagm.engine.cmdstan.install import ensure_cmdstan

    return ensure_cmdstan()


def pytest_configure(config):
    # A test that is about a warning asks for it with pytest.warns.
    config.addinivalue_line("filterwarnings", "ignore::sagm.errors.SagmWarning")
