import re
from pathlib import Path

import nbclient
import nbformat
import pytest
from helpers import python

import jaxeda
import jaxeda_problems
from jaxeda.cli.study_file import read_study

ROOT = Path(__file__).parent.parent


@pytest.mark.thorough
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", as_version=4)
    checks = "best.fun < 1e-10 and len(sweep.seeds) == 1000 and before < -1000 < -400 < after"
    checks += " and (errors < 1e-6).mean() > 0.97"
    checks += " and len(study) == 6 and cable.x['material'] == 'steel' and cable.feasible[0]"
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {checks}"))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
COMMAND = """
def command(line):
    import shlex, sys, jaxeda.cli
    sys.argv = shlex.split(line, comments=True)
    try:
        jaxeda.cli.main()
    except SystemExit as stop:
        assert not stop.code, (line, stop.code)
"""


def steps_of(page):
    """Python for each example of a page; docs/development.md has the rules."""
    for language, text in re.findall(r"^```(.*)\n([\s\S]*?)^```", page.read_text("utf-8"), re.M):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            yield f"open({named[1]!r}, 'w').write({text[named.end() :]!r})"
        elif language == "python":
            yield text
        elif language == "sh":
            assert all(line.startswith("jaxeda ") for line in text.splitlines())
            yield from (f"command({line!r})" for line in text.splitlines())
        elif language == "toml":
            yield f"__import__('tomllib').loads({text!r})"
        else:
            assert language in ("text", "{toctree}"), f"{page.name} has a block of {language!r}"


@pytest.mark.thorough
@pytest.mark.parametrize("page", [p for p in PAGES if list(steps_of(p))], ids=lambda p: p.stem)
def test_the_examples_of_a_page_run(page, tmp_path):
    """As a script of the user's, with its own assertions and without a warning."""
    (tmp_path / "page.py").write_text("\n".join([COMMAND, *steps_of(page)]), "utf-8")
    done = python("-W", "error::UserWarning", "page.py", cwd=tmp_path, MPLBACKEND="Agg")
    complaints = [line for line in done.stderr.splitlines() if not line.startswith("note: ")]
    assert (done.returncode, complaints) == (0, [])


def test_the_citation_has_todays_version():
    assert f"\nversion: {jaxeda.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_example_study_is_valid():
    study = read_study(ROOT / "docs" / "study.toml")
    assert (len(study["algorithms"]), len(study["problems"])) == (4, 2)


def test_the_manual_names_everything_public_and_its_links_lead_somewhere():
    pages = {page: page.read_text("utf-8") for page in PAGES}
    words = set(re.findall(r"\w+", " ".join(pages.values())))
    for module in (jaxeda, jaxeda.analysis, jaxeda.parts, jaxeda.theory, jaxeda_problems):
        assert set(module.__all__) <= words
    for page, text in pages.items():
        for target in re.findall(r"\]\(([^)#:]+)[#)]", text):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
