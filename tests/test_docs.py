"""The manual and the notebooks, run as a reader would run them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import fitters
from tests import parameter_table
from timing3body.parfile import parse_par

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def examples(page):
    return [(language, code) for language, code in blocks(page) if language in ("sh", "python")]


NUMBER = r"\d[\d,]*\.?\d*(?:e[-+]\d+)?"


def assert_printed(quoted, output):
    """Each line has the same words, and the same numbers to the 5% that rounding may change."""
    for line in filter(None, quoted.splitlines()):
        words = re.split(f"({NUMBER})", " ".join(line.split()))
        found = re.findall(
            f"({NUMBER})".join(map(re.escape, words[::2])) + "()", " ".join(output.split())
        )
        expected = [float(word.replace(",", "")) for word in words[1::2]]
        numbers = [[float(word.replace(",", "")) for word in match[:-1]] for match in found]
        # A tiny probability is known only in its logarithm.
        close = [
            pytest.approx(x, rel=0.05) if x > 1e-20 else pytest.approx(0, abs=x**0.95)
            for x in expected
        ]
        assert close in numbers, line


@pytest.fixture(autouse=True)
def our_programs_first(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    output = ""
    for language, code in blocks(page):
        if language in ("sh", "python"):
            program = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
            done = subprocess.run([*program, code], cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, code + done.stderr
            output = done.stdout + done.stderr
        elif language == "text" and page.name == "tutorial.md":
            assert_printed(code, output)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebooks_run(path, tmp_path, request):
    if "TIMING3BODY_REFERENCE" in path.read_text():
        request.getfixturevalue("real_data")
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)
    assert notebook.cells[-1].outputs


def test_the_par_file_of_the_tutorial_fits_its_toas():
    (text,) = (code for kind, code in blocks(ROOT / "docs" / "tutorial.md") if kind == "ini")
    par = parse_par(text.splitlines(), "tutorial.par")
    fit = fitters.fit(fitters.load(par, ROOT / "data" / "binary-simulated.tim"))
    assert fit.chi2 == pytest.approx(159.1, abs=0.1)
    for name in par.system.free:
        found = fit.parameters[name]
        assert par.system.values()[name] == pytest.approx(found.value, abs=0.1 * found.error), name


def test_each_symptom_quotes_a_message_of_the_code():
    sources = (path for name in ("fitters", "timing3body") for path in (ROOT / name).rglob("*.py"))
    code = re.sub(r'"\s+f?"', "", "".join(path.read_text() for path in sources))
    tables = (ROOT / "docs" / "symptoms.md").read_text().partition("## The command stops")[0]
    for words in re.findall(r"^\| (.*?) \|", tables, re.MULTILINE):
        assert words in code, words


def test_every_link_leads_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
                ], (
                    page,
                    anchor,
                )


def test_the_table_of_parameters_is_the_codes():
    assert parameter_table.PAGE.read_text("utf-8") == parameter_table.updated_page()
