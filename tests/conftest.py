import importlib.util
import os
import shlex
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run on every core
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

from nccmodel.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


MISSING = "could not import"  # as pytest.importorskip words it


def pytest_runtest_setup(item):
    """`outside_solver("package")` skips a test where that package is absent."""
    for marker in item.iter_markers("outside_solver"):
        for package in marker.args:
            if importlib.util.find_spec(package) is None:
                pytest.skip(f"{MISSING} {package!r}")


def failed_if_skipped_in_ci(report):
    """CI installs every package, so there a missing one is a fault of the set-up."""
    if os.environ.get("CI") == "true" and report.skipped and MISSING in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"{report.longrepr[-1]}; install the extra test-all"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return failed_if_skipped_in_ci((yield))


@pytest.fixture
def pounce_binary(monkeypatch):
    """Find POUNCE's own program before its Python launcher, which takes longer to start than a solve."""
    if package := importlib.util.find_spec("pounce"):
        monkeypatch.setenv("PATH", str(Path(package.origin).parent / "bin"), prepend=os.pathsep)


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
