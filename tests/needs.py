"""What a test does when a server, a browser or the public data is not there."""

import os

import pytest


def lacking(reason):
    """`.ci/run` sets the variable, so that it cannot pass by skipping."""
    (pytest.fail if os.environ.get("DAC_NO_SKIPS") else pytest.skip)(reason)
