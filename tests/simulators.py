"""ns-3, for the tests that need it."""

import os

import pytest

from bethemesh import RunError
from bethemesh.ns3.build import program


def require_ns3():
    """Return our compiled program. Its absence fails in CI and skips elsewhere."""
    try:
        return program()
    except RunError as error:
        return (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
