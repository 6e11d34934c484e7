import os

import numpy as np
import pytest

from airfl.experiment.machine import quiet_environment


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session", autouse=True)
def _no_calls_home():
    with quiet_environment() as environment, pytest.MonkeyPatch.context() as patch:
        for name in environment.keys() - os.environ.keys() | {"PATH", "HOME"}:
            patch.setenv(name, environment[name])
        patch.delenv("RAY_ADDRESS", raising=False)
        yield
