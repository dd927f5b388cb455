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
    """SAGM_TEST_CMDSTAN is "no", "required", or by default "if possible"."""
    from sagm.graph.engine.cmdstan.install import ensure_cmdstan
    from sagm.runtime.errors import SetupError

    if os.environ["SAGM_TEST_CMDSTAN"] == "no":
        pytest.skip("needs CmdStan, and SAGM_ENGINE is stanli")
    try:
        return ensure_cmdstan()
    except SetupError as error:
        if os.environ["SAGM_TEST_CMDSTAN"] == "required":
            raise
        pytest.skip(f"needs CmdStan: {error}")


def pytest_configure(config):
    # Each model has its own program, and a compile takes minutes. So only the tests that are about
    # CmdStan use it, unless SAGM_ENGINE says otherwise.
    only_stanli = os.environ.get("SAGM_ENGINE") == "stanli"
    os.environ.setdefault("SAGM_TEST_CMDSTAN", "no" if only_stanli else "if possible")
    os.environ.setdefault("SAGM_ENGINE", "stanli")
    # A test that is about a warning asks for it with pytest.warns.
    config.addinivalue_line("filterwarnings", "ignore::sagm.runtime.errors.SagmWarning")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that uses CmdStan or a browser is slow, and needs more than pip can install."""
    for item in items:
        if {"cmdstan", "browser"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
