"""The files of a report. Tests that need pdflatex or Chromium skip if it is not installed."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxeda
from jaxeda.analysis import latex, tables
from jaxeda.analysis.latex_text import escaped

LABELS = [
    "(μ,λ) fast",
    'x²—“é” 速い `a"--',
    "WWWW" * 15,
    *(f"BBO mutation_rate=0.0{n}" for n in range(6)),
]


@pytest.fixture(scope="module")
def folder(made_up, tmp_path_factory):
    """The report of a study that is too long for one plain page, over that of an earlier study."""
    out = tmp_path_factory.mktemp("report")
    jaxeda.report({("gone", "earlier"): made_up([1])}, out)
    (out / "figures" / "mine.png").write_text("mine")
    errors = np.random.default_rng(0).lognormal(0, 1, (13, len(LABELS), 8))
    study = {
        (label, f"bbob-f{f + 1}-i1"): made_up(errors[f, a] * (a + 1), name=f"bbob-f{f + 1}-i1")
        for f in range(13)
        for a, label in enumerate(LABELS)
    }
    return jaxeda.report(jaxeda.Study(study, {(LABELS[0], "own"): "Error: 50% & <b>"}), out).parent


pytestmark = pytest.mark.xdist_group("report")


@pytest.mark.thorough
def test_nothing_stays_of_an_earlier_report(folder):
    names = [path.name for path in folder.rglob("*")]
    assert "mine.png" in names and not [
        name for name in names if "earlier" in name or "gone" in name
    ]


@pytest.mark.thorough
def test_pdfs_embed_truetype_fonts(folder):
    pdfs = {path.stem: path.read_bytes() for path in folder.glob("figures/*.pdf")}
    assert {"ecdf", "critical-difference", "boxes-1"} <= set(pdfs)
    assert all(b"/FontFile2" in pdf and b"/Type3" not in pdf for pdf in pdfs.values())


@pytest.mark.thorough
def test_many_algorithms_are_tested_against_the_baseline_alone(folder):
    tests = pd.read_csv(folder / "tests.csv")
    assert len(tests) == 13 * 8 and set(tests["first"]) == {LABELS[0]}


@given(st.text())
def test_latex_is_ascii_with_balanced_braces(text):
    bare = escaped(text).replace(r"\{", "").replace(r"\}", "").replace(r"\$", "")
    assert bare.isascii() and bare.count("{") == bare.count("}") and bare.count("$") % 2 == 0


def test_a_split_table_loses_no_cell():
    numbers = np.arange(10**6, 10**6 + 2400).reshape(120, 20)
    table = pd.DataFrame(numbers, columns=[f"c{n}" for n in range(20)]).assign(label="row")
    text = tables.to_latex(table[["label", *table.columns[:-1]]])
    assert text.count(r"\begin{tabular}") == 3 * 3
    assert all(text.count(str(number)) == 1 for number in numbers.ravel())


def compiled(path):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    return path.with_suffix(".log").read_text(errors="replace")


@pytest.mark.thorough
@pytest.mark.parametrize("size", ["10pt", "11pt", "12pt"])
def test_the_tables_compile_and_fit(folder, tmp_path, size):
    text = (folder / "tables.tex").read_text().replace("{article}", f"[{size}]{{article}}")
    (tmp_path / "tables.tex").write_text(text)
    assert "Overfull" not in compiled(tmp_path / "tables.tex")


def test_every_letter_compiles(tmp_path):
    letters = "".join(map(chr, [*range(0x2200), *range(0xFB00, 0xFB10), *range(0xFF00, 0xFF60)]))
    table = pd.DataFrame({"text": [letters[n : n + 16] for n in range(0, len(letters), 16)]})
    (tmp_path / "letters.tex").write_text(latex.document([("", "", tables.to_latex(table))]))
    log = compiled(tmp_path / "letters.tex")
    assert "Missing character" not in log and "Overfull" not in log


@pytest.fixture
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1200,900"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.mark.thorough
def test_the_page_in_a_browser(folder, browser):
    from selenium.webdriver.support.wait import WebDriverWait

    def shown(selector):
        script = "return [...document.querySelectorAll(arguments[0])].filter(e => !e.hidden)"
        return browser.execute_script(script, selector)

    browser.get((folder / "index.html").as_uri())
    assert "Error: 50% & <b>" in shown(".notice")[0].text
    assert browser.execute_script("return document.body.scrollWidth <= innerWidth")
    assert len(shown(".item")) == 13

    shown("nav input")[0].send_keys("f1")
    (section,) = shown(".item")
    assert section.text == "bbob-f1-i1"
    assert {row.text.split()[0] for row in shown("#summary + p + div tbody tr")} == {"bbob-f1-i1"}
    picture = section.find_element("tag name", "img")
    assert picture.get_property("naturalWidth") == 0
    section.find_element("tag name", "summary").click()
    WebDriverWait(browser, 20).until(lambda _: picture.get_property("naturalWidth") > 1000)
    assert browser.get_log("browser") == []
