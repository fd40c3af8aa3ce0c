"""The manual's examples run, its links lead somewhere, and its studies can be made again."""

import ast
import re
import shlex
import sys
import tomllib

import openpyxl
import pytest
from support import ROOT, SHARED, assert_same_tables, needs_shared, python

import nccmodel as ncc
from nccmodel.cli import main
from nccmodel.cli.arguments import build_parser
from nccmodel.parts import RESULT_TABLES
from nccmodel.tables.schema import SCHEMAS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHEET = re.compile(r"^Sheet `(\w+)`:\n\n((?:\|.*\n)+)", re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


def steps_of(page):
    """Its blocks of code and of output, and the sheets that it has the reader type, in order."""
    blocks = [(found.start(), *found.groups()) for found in BLOCK.finditer(text_of(page))]
    sheets = [(found.start(), "sheet", found.groups()) for found in SHEET.finditer(text_of(page))]
    return [step[1:] for step in sorted(blocks + sheets)]


def type_sheet(book, name, table):
    header, _, *rows = ([cell.strip() for cell in row.split("|")[1:-1]] for row in table.splitlines())
    sheet = book.create_sheet(name)
    for row in [header, *rows]:
        sheet.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None for cell in row])


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|sh)", text_of(page))], ids=lambda page: page.name
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys, close_figures):
    monkeypatch.chdir(tmp_path)
    names, book = {}, openpyxl.Workbook()
    for kind, content in steps_of(page):
        if kind == "sheet":
            type_sheet(book, *content)
            book.save("gas.xlsx")
        elif kind == "output":
            printed = [line.split() for line in capsys.readouterr().out.splitlines()]
            assert [line for line in content.splitlines() if line.split() not in printed] == []
        else:
            capsys.readouterr()
        if kind == "python":
            exec(compile(content, page.name, "exec"), names)
        for line in content.splitlines() if kind == "sh" else ():
            program, *arguments = shlex.split(line)
            assert (program, main(arguments)) == ("nccmodel", 0), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_need_only_the_plain_install_or_an_extra_that_the_page_names(page):
    project = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]
    extras = [
        project["optional-dependencies"][name] for name in ("dask", "pypsa") if f"[{name}]" in text_of(page)
    ]
    installed = {re.match(r"\w+", line)[0] for group in [project["dependencies"], *extras] for line in group}
    code = "\n".join(content for kind, content in steps_of(page) if kind == "python")
    imported = {
        (getattr(node, "module", None) or name.name).partition(".")[0]
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in node.names
    }
    assert imported <= {"nccmodel", *installed, *sys.stdlib_module_names}


def test_the_readme_gives_the_same_commands_for_powershell():
    blocks = {"console": [], "powershell": []}
    for kind, content in steps_of(PAGES[0]):
        blocks.get(kind, []).extend(re.split(r"\n| && ", content.strip()) if kind in blocks else [])
    for_windows = {
        line.replace("python3", "py").replace(".venv/bin/", ".venv\\Scripts\\") for line in blocks["console"]
    }
    assert for_windows == set(blocks["powershell"])


@pytest.mark.slow
def test_the_first_command_gives_the_studys_figures_and_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(re.search(r"bin/nccmodel (.*)", text_of(PAGES[0]))[1])) == 0
    before, after = map(float, re.search(r"price paid +(\S+) +(\S+)", capsys.readouterr().out).groups())
    assert f"| Mean price, US$/MWh | {before:.1f} | {after:.1f} |" in text_of(ROOT / "docs" / "europe-gas.md")
    assert (tmp_path / "gas.png").stat().st_size > 50_000


def test_links():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page.name, anchor)


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []


def test_every_command_and_flag_is_in_the_manual():
    api = text_of(ROOT / "docs" / "api.md")
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        flags = [flag for action in command._actions for flag in action.option_strings if flag != "-h"]
        assert [word for word in [name, *flags] if not re.search(rf"[` ]{word}[` ]", api)] == []


def words_of(*pages):
    return {word for page in pages for word in re.findall(r"\w+", text_of(ROOT / "docs" / page))}


def test_every_input_table_and_column_is_in_the_manual():
    names = {name for table, schema in SCHEMAS.items() for name in (table, *schema.columns)}
    assert "price_cap" in names and names - words_of("cases.md", "time.md") == set()


def test_every_result_table_and_column_is_in_the_manual():
    names = {name for table, result in RESULT_TABLES.items() for name in (table, *result.units)}
    assert "unserved" in names and names - words_of("results.md") == set()


@pytest.mark.slow
def test_the_messages_in_troubleshooting_are_ours():
    trees = (ast.parse(text_of(file)) for file in (ROOT / "nccmodel").rglob("*.py"))
    texts = " ".join(
        str(node.value) for tree in trees for node in ast.walk(tree) if type(node) is ast.Constant
    )
    quoted = re.findall(r'^\|[^|"]*"([^"]+)"', text_of(ROOT / "docs" / "troubleshooting.md"), re.MULTILINE)
    assert (
        quoted and [part for text in quoted for part in text.split("...") if part.strip() not in texts] == []
    )


def test_every_public_name_loads_and_is_in_the_manual():
    api = text_of(ROOT / "docs" / "api.md")
    for name in ncc.__all__:
        assert getattr(ncc, name) and re.search(rf"`{name}\b", api), name
    for method in (name for name in dir(ncc.Network) if not name.startswith("_")):
        assert f".{method}(" in api


@pytest.mark.slow
@needs_shared
def test_the_gas_case_is_what_its_script_makes(tmp_path):
    assert (
        python(
            ROOT / "scripts" / "cases" / "make_europe_gas.py", SHARED / "data", "--out", tmp_path
        ).returncode
        == 0
    )
    assert_same_tables(ncc.read_case(tmp_path).to_tables(), ncc.example("europe-gas").to_tables())
