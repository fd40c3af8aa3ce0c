"""Programs written against a release keep working: nothing in it goes, moves or becomes required."""

import pytest
from public_surface import surface
from support import ROOT

import nccmodel as ncc

RELEASES = sorted((ROOT / "tests" / "stored").glob("interface-*.txt"))


@pytest.fixture(scope="module")
def today():
    return surface()


def test_this_version_and_the_first_have_their_files():
    versions = {"1.0", ncc.__version__.rpartition(".")[0]}
    assert versions <= {path.stem.removeprefix("interface-") for path in RELEASES}


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_all_that_was_released_is_still_there(release, today):
    released = set(release.read_text(encoding="utf-8").splitlines())
    required = {line for line in released if line.startswith("required ")}
    assert sorted(released - required - today) == []
    old = {line.split()[1] for line in released if line.startswith(("call ", "command "))}
    assert [
        line for line in today - required if line.startswith("required ") and line.split()[1] in old
    ] == []
