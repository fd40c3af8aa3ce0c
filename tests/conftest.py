import os
import shlex

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run on every core
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

from nccmodel.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Run a command line in an empty folder, check its exit code, and give what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(line, code=0):
        assert main(shlex.split(line)) == code
        return capfd.readouterr()

    return command


@pytest.fixture
def close_figures():
    from matplotlib import pyplot

    pyplot.close("all")
    yield
    pyplot.close("all")
