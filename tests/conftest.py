from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public networks and reference values that lies beside the checkout."""
    if not (SHARED / "networks").is_dir():
        pytest.skip("needs the public networks and reference values in ../shared")
    return SHARED
