"""The manual's examples run, its links lead somewhere, and its studies can be made again."""

import re
import shlex

import pytest
from support import ROOT, SHARED, assert_same_tables, needs_shared, python

import nccmodel as ncc
from nccmodel.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|sh)", text_of(page))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line)
            assert (program, main(arguments)) == ("nccmodel", 0), line


def test_the_first_command_gives_the_studys_figures_and_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(re.search(r"bin/nccmodel (.*)", text_of(PAGES[0]))[1])) == 0
    before, after = map(float, re.search(r"price +(\S+) +(\S+)", capsys.readouterr().out).groups())
    assert f"| Mean price, US$/MWh | {before:.1f} | {after:.1f} |" in text_of(ROOT / "docs" / "europe-gas.md")
    assert (tmp_path / "gas.png").stat().st_size > 50_000


def test_links():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", text_of(page)):
            assert (page.parent / path).exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", text_of(page.parent / path), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (
                    page.name,
                    anchor,
                )


def test_every_public_name_loads_and_is_in_the_manual():
    api = text_of(ROOT / "docs" / "api.md")
    for name in ncc.__all__:
        assert getattr(ncc, name) and re.search(rf"`{name}\b", api), name
    for method in (name for name in dir(ncc.Network) if not name.startswith("_")):
        assert f".{method}(" in api


@needs_shared
def test_the_gas_case_is_what_its_script_makes(tmp_path):
    assert (
        python(
            ROOT / "scripts" / "cases" / "make_europe_gas.py", SHARED / "data", "--out", tmp_path
        ).returncode
        == 0
    )
    assert_same_tables(ncc.read_case(tmp_path).to_tables(), ncc.example("europe-gas").to_tables())
