"""`report`: tables, figures, logs and one HTML page for a study."""

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxeda.analysis import coco, comparison, latex, page, tables
from jaxeda.analysis.gallery import Gallery
from jaxeda.analysis.indicators import IGD_PLUS, indicator_of, scored, with_fronts, without_scores
from jaxeda.analysis.ioh import export_ioh
from jaxeda.analysis.pooling import by_function, functions_of
from jaxeda.analysis.ranks import average_ranks, friedman_test
from jaxeda.analysis.sources import (
    Source,
    algorithms_of,
    as_study,
    cells_of,
    unscored_study,
    whole_cells,
)
from jaxeda.analysis.statistics import pairwise_tests, summary
from jaxeda.core import checks
from jaxeda.engine.job import BUDGETS
from jaxeda.engine.result import Result
from jaxeda.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd

_FORMATS = {"csv": tables.to_csv, "md": tables.to_markdown, "tex": tables.to_latex}
_TITLE = "jaxeda report"
_TABLES = ("comparison", "running-times", "ranks", "summary", "tests")
_BY_IGD = ("comparison", "ranks", "summary", "tests")  # these have a twin, for several objectives
_ALL_TABLES = (*_TABLES, *(f"{name}-by-igd" for name in _BY_IGD))
_INSTANCES = "instances.csv"
_MOST_PAIRED = 8  # algorithms of which all pairs are tested
_MOST_EMBEDDED = 12  # problems whose pictures the page holds
_MOST_UNFILTERED = 60  # cells on a page with no filter
_MOST_NOTICES = 5  # of one kind
_LESS_THE_OPTIMUM = " If their optima are known, its values are those less the optimum."
_HASH = "[0-9a-f]" * 8


class _Table(NamedTuple):
    note: str
    rows: "pd.DataFrame"


def _ranks_note(study: Study, ranks: "pd.DataFrame", target_error: float | None) -> str:
    note = (
        "The rank by mean value, averaged over the problems that all algorithms have finished; 1 "
        "is best. Algorithms that always succeed rank by their evaluations."
    )
    if len(ranks) < 2 or ranks["problems"].iloc[0] < 2:
        return note
    test = friedman_test(study, target_error)
    return (
        f"{note} Friedman's test gives χ² = {test.statistic:.3g} and p = {test.p_value:.2g}. By "
        f"Nemenyi's test, ranks that are {test.critical_difference:.2f} apart differ at 5 %."
    )


def _tables(
    study: Study, baseline: str, target_error: float | None, is_pooled: bool
) -> dict[str, _Table]:
    """With many algorithms only the baseline is tested, since pairs grow by their square."""
    tested = baseline if len(algorithms_of(study)) > _MOST_PAIRED else None
    pairs = "all pairs" if tested is None else f"{baseline} against each other algorithm"
    ranks = average_ranks(study, target_error)
    pooling = " The instances of a function share a row." * is_pooled
    found = (
        _Table(
            "The mean error ± its deviation, with the best of each row in bold. A mark says that "
            f"an algorithm is better ({comparison.WIN}) or worse ({comparison.LOSS}) than "
            f"{baseline}, or neither ({comparison.TIE}), by the rank-sum test at 5 % with Holm's "
            "correction in each row. Runs that reached the target are compared by their "
            "evaluations, so the bold and the marks can part two errors of 0. The bold goes by "
            "means and the test by ranks, so one bad run can make them disagree." + pooling,
            comparison.errors_frame(study, baseline, target_error),
        ),
        _Table(
            "The expected evaluations to reach the target, with the successful runs in brackets. "
            "Problems on which no run succeeded are left out." + pooling,
            comparison.running_times_frame(study, target_error),
        ),
        _Table(_ranks_note(study, ranks, target_error), ranks),
        _Table(
            "The best values of the runs. A run succeeds at its target, or within the target "
            "error of a known optimum. ert is the expected running time in evaluations. Invalid "
            "runs saw no valid value. Under constraints, feasible counts the runs whose best "
            "point meets them, violation is that of the best run, and the mean leaves out the "
            "runs that found no such point." + pooling + _LESS_THE_OPTIMUM * is_pooled,
            summary(study, target_error),
        ),
        _Table(
            f"Two-sided Welch and Wilcoxon rank-sum p-values for {pairs}, before and after Holm's "
            "correction within each problem. A winner is named where the corrected rank-sum test "
            "is below 0.05.",
            pairwise_tests(study, target_error, baseline=tested),
        ),
    )
    return dict(zip(_TABLES, found, strict=True))


def _tables_by_igd(runs: Study, baseline: str) -> dict[str, _Table]:
    """Those of the problems that have several objectives, if there are any."""
    if not (fronts := with_fronts(runs)):
        return {}
    study = scored(fronts, IGD_PLUS)
    baseline = baseline if baseline in algorithms_of(study) else comparison.default_baseline(study)
    pooled = by_function(study)
    found = _tables(pooled, baseline, None, is_pooled=pooled is not study)
    note = "As above, by IGD+: the mean distance by which the joint front lies ahead of a run's."
    notes = {"ranks": f"{note} {found['ranks'].note}"}
    return {f"{name}-by-igd": _Table(notes.get(name, note), found[name].rows) for name in _BY_IGD}


def _fronts_to_draw(runs: Study, study: Study) -> dict[str, dict[str, Result]]:
    """For each row of the pooled tables, the runs on its first instance."""
    fronts = with_fronts(runs).by_problem()
    firsts = ((row, own) for row, all_own in functions_of(study).items() for own in all_own[::-1])
    return {row: fronts[problem] for row, problem in firsts if problem in fronts}


def _runs_frame(runs: Study, study: Study) -> "pd.DataFrame":
    frame = runs.to_dataframe()
    if with_fronts(runs):
        for name, scores in (("hypervolume", study), ("igd_plus", scored(runs, IGD_PLUS))):
            each = (r.best_value * (1 if indicator_of(r) else np.nan) for r in scores.values())
            frame[name] = np.hstack(list(each))
    return frame


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NOTICES} more" * (len(names) > _MOST_NOTICES)
    return "; ".join(names[:_MOST_NOTICES]) + more


def _unequal_terms(study: Study) -> list[str]:
    """The problems on which the algorithms did not stop by the same rules."""
    stops = (*BUDGETS, "target")
    return [
        problem
        for problem, rivals in whole_cells(study).items()
        if len({tuple(map(r.description["options"].get, stops)) for r in rivals.values()}) > 1
    ]


def _notices(study: Study) -> Iterator[str]:
    """What a reader must know before believing the tables."""
    left_out = "They are left out of the comparisons."
    if failed := [f"{a} on {p} ({error})" for (a, p), error in study.failures.items()]:
        yield f"These cells failed: {_some(failed)}. {left_out}"
    if unfinished := [" on ".join(cell) for cell in study.unfinished]:
        yield f"These cells have not finished: {_some(unfinished)}. {left_out}"
    if any(map(indicator_of, study.values())):
        yield (
            "A run with several objectives has the hypervolume of its front as its value. Each "
            "objective is scaled to run from 0 to 1 on the joint front of all runs on its problem, "
            "and the reference point is 1.1 in all."
        )
    if unequal := _unequal_terms(study):
        notice = f"The algorithms had different budgets or targets on {_some(unequal)}."
        checks.warn(notice)
        yield notice


def _settings(study: Study) -> "pd.DataFrame":
    import pandas as pd

    def listed(values: Mapping[str, Any]) -> str:
        return ", ".join(f"{key}={value}" for key, value in values.items() if value is not None)

    return pd.DataFrame(
        {
            "problem": problem,
            "algorithm": algorithm,
            "dim": result.best_x.shape[1],
            "goal": "maximum" if result.description["problem"]["maximize"] else "minimum",
            "settings": listed(result.description["algorithm"]["settings"]),
            "options": listed(result.description["options"]),
            "machine": listed(
                {"device": result.description["device"], **result.description["versions"]}
            ),
        }
        for (algorithm, problem), result in study.items()
    )


def _require_no_other_work(folder: Path) -> None:
    """A report may replace an earlier one, but no file of the same name that is not from one."""
    marks = {"index.html": f"<title>{_TITLE}</title>", "runs.csv": "algorithm,problem,seed,"}
    table_files = [f"{name}.{suffix}" for name in _ALL_TABLES for suffix in _FORMATS]
    present = [
        folder / name
        for name in (*marks, *table_files, "tables.tex", _INSTANCES)
        if (folder / name).is_file()
    ]
    if not present:
        return
    with open(present[0], errors="replace") as file:
        start = file.read(1000)
    if present[0].name not in marks or marks[present[0].name] not in start:
        raise ValueError(f"the report would overwrite {present[0]}. Choose another folder")


def _write_tables(folder: Path, found: Mapping[str, _Table], notices: list[str]) -> None:
    sections = [("Notice", notice, "") for notice in notices]
    for name, suffix in itertools.product(set(_ALL_TABLES) - set(found), _FORMATS):
        (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    for name, (note, rows) in found.items():
        texts = {suffix: render(rows) for suffix, render in _FORMATS.items()}
        if name.startswith("summary") and not rows["invalid"].any():  # paper has no room to spare
            texts["tex"] = tables.to_latex(rows.drop(columns="invalid"))
        for suffix, text in texts.items():
            (folder / f"{name}.{suffix}").write_text(text, "utf-8")
        if len(rows):
            sections.append((_heading(name), note, texts["tex"]))
    (folder / "tables.tex").write_text(latex.document(sections), "utf-8")


def _write_instances(folder: Path, rows: "pd.DataFrame | None") -> list[str]:
    """The summary of single instances, if the tables pool any, and its part of the page."""
    if rows is None:
        (folder / _INSTANCES).unlink(missing_ok=True)
        return []
    (folder / _INSTANCES).write_text(tables.to_csv(rows), "utf-8")
    return [page.folded("The summary of each instance", page.scrolling(tables.to_html(rows)))]


def _heading(name: str) -> str:
    return name.replace("-", " ").capitalize().replace("igd", "IGD+")


def _write_logs(folder: Path, study: Study) -> None:
    """A reader of logs takes all that it finds, so none may stay from an earlier report."""
    for pattern in (f"IOHprofiler_f*{_HASH}.json", f"data_f*{_HASH}/IOHprofiler_f*.dat"):
        for path in folder.glob(f"ioh/*{_HASH}/{pattern}"):
            path.unlink()
    for home in folder.glob(f"coco/*{_HASH}"):
        coco.remove_logs(home)
    for pattern in (f"*{_HASH}/data_f*", f"*{_HASH}"):
        for path in [*folder.glob(f"ioh/{pattern}"), *folder.glob(f"coco/{pattern}")]:
            with contextlib.suppress(OSError):  # it holds something else
                path.rmdir()
    if study:
        export_ioh(study, folder / "ioh")
    coco.write_logs(study, coco.coco_places(study), folder / "coco")


def report(
    source: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    target_error: float | None = None,
    baseline: str | None = None,
) -> Path:
    """Write tables, figures, logs for IOHanalyzer and COCO, and an HTML page that shows them.

    Args:
        source: A `Result`, a `Study`, or a path that `jaxeda.load` reads.
        out: The folder to write. By default `report` inside a source folder.
        target_error: How close to a known optimum counts as a success; see `analysis.summary`.
        baseline: The label of the algorithm that the others are tested against. By default, the
            first.

    Returns:
        The path of the page, `index.html`.
    """
    runs = unscored_study(source)
    study = as_study(runs)
    if out is None:
        if not isinstance(source, str | os.PathLike):
            raise ValueError("give out, the folder to write the report in")
        out = Path(source, "report") if Path(source).is_dir() else Path(f"{source}-report")
    folder = Path(out)
    _require_no_other_work(folder)
    chosen = comparison.default_baseline(study) if baseline is None else baseline
    pooled = by_function(study)
    found = _tables(pooled, chosen, target_error, is_pooled=pooled is not study)
    found |= _tables_by_igd(runs, chosen)
    notices = list(_notices(study))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "runs.csv").write_text(tables.to_csv(_runs_frame(runs, study)), "utf-8")
    _write_tables(folder, found, notices)
    instances = _write_instances(folder, None if pooled is study else summary(study, target_error))
    _write_logs(folder, without_scores(study))

    def section(name: str) -> dict[str, list[str]]:
        note, rows = found[name]
        parts = [page.text("p", note), page.scrolling(tables.to_html(rows))]
        return {_heading(name): parts if len(rows) else []}

    linked = len(pooled.by_problem()) > _MOST_EMBEDDED
    ranked = found["ranks"].rows["algorithm"].tolist()
    gallery = Gallery(
        pooled, ranked, folder / "figures", target_error, linked, _fronts_to_draw(runs, study)
    )
    settings = page.folded("All cells", page.scrolling(tables.to_html(_settings(study))))
    sections = section("comparison") | section("running-times") | section("ranks")
    sections |= {"All problems": list(gallery.suite())} | section("summary")
    sections |= {"Instances": instances} | section("tests")
    for name in list(found)[len(_TABLES) :]:
        sections |= section(name)
    sections |= {"Each problem": list(gallery.problems()), "Settings": [settings] * bool(study)}
    is_long = linked or len(cells_of(study)) > _MOST_UNFILTERED
    (folder / "index.html").write_text(page.document(_TITLE, notices, sections, is_long), "utf-8")
    return folder / "index.html"
