import os
import warnings
from pathlib import Path

import pytest

import sagm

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
    from sagm.engine.install import ensure_cmdstan

    return ensure_cmdstan()


@pytest.fixture(autouse=True)
def _quiet_cautions():
    """Tests that are about a warning ask for it with pytest.warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sagm.SagmWarning)
        yield
