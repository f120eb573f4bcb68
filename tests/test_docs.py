import re
from pathlib import Path

import nbclient
import nbformat
from helpers import python

import jaxeda
import jaxeda_problems
from jaxeda.cli.study_file import read_study

ROOT = Path(__file__).parent.parent


def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", as_version=4)
    checks = "best.fun < 1e-10 and len(sweep.seeds) == 1000 and mistakes(trained.x) <= 2"
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {checks}"))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2


def test_the_readmes_example_runs():
    names = {}
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1],
        names,
    )
    assert names["result"].fun < 1e-8


def test_the_tutorial_runs(tmp_path):
    """As a script of the user's, with its own assertions and without a warning."""
    text = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    examples = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    (tmp_path / "tutorial.py").write_text("\n".join(examples), "utf-8")
    done = python("-W", "error::UserWarning", "tutorial.py", cwd=tmp_path)
    assert len(examples) > 5 and (done.returncode, done.stderr) == (0, "")


def test_the_example_study_is_valid():
    study = read_study(ROOT / "docs" / "study.toml")
    assert (len(study["algorithms"]), len(study["problems"])) == (4, 2)


def test_the_manual_names_everything_public_and_its_links_lead_somewhere():
    pages = {
        page: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    }
    words = set(re.findall(r"\w+", " ".join(pages.values())))
    for module in (jaxeda, jaxeda.analysis, jaxeda.theory, jaxeda_problems):
        assert set(module.__all__) <= words
    for page, text in pages.items():
        for target in re.findall(r"\]\(([^)#:]+)[#)]", text):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
