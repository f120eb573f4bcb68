"""`report`: tables, figures, logs and one HTML page for a study."""

import io
import os
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxeda.analysis import page, plots, tables
from jaxeda.analysis.ioh import export_ioh
from jaxeda.analysis.statistics import Source, as_study, average_ranks, pairwise_tests, summary
from jaxeda.engine.convergence import as_text, plot_convergence
from jaxeda.engine.result import Result
from jaxeda.studies.study import Study, file_name

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FORMATS = {"csv": tables.to_csv, "md": tables.to_markdown, "tex": tables.to_latex}
_TITLE = "jaxeda report"
_MOST_MODELS = 4  # pictured for one problem
_MOST_VARIABLES = 5000  # in a pictured model, whose matrix takes memory by their square
_NOTES = {
    "summary": "The best values of the runs. A run succeeds at its target, or within the target "
    "error of a known optimum. ert is the expected running time in evaluations. Invalid runs saw "
    "no valid value. Under constraints, feasible counts the runs whose best point meets them, "
    "violation is that of the best run, and the mean leaves out the runs that found no such point.",
    "ranks": "The rank by mean value, averaged over the problems; 1 is best. Successful runs tie.",
    "tests": "Two-sided Welch and Wilcoxon rank-sum p-values, before and after Holm's correction "
    "within each problem. The last column names a winner where the corrected rank-sum test is "
    "below 0.05.",
}


def _figure(height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(10, height), layout="constrained")


def _title(label: str) -> str:
    return as_text(textwrap.fill(label, 90))


def _progress_figure(problem: str, results: Mapping[str, Result]) -> "Figure":
    longest = max(map(len, results))
    columns = max(1, min(4, 115 // (longest + 8)))
    figure = _figure(4 + 0.22 * -(-len(results) // columns))
    left, right = figure.subplots(1, 2)
    plot_convergence(results, left, legend=False).set_title("Convergence")
    plots.plot_ecdf(results, right, legend=False).set_title("Run-time distribution")
    figure.suptitle(_title(problem))
    figure.legend(
        handles=left.get_lines(), loc="outside lower center", ncols=columns, frameon=False
    )
    return figure


def _model_figure(label: str, result: Result) -> "Figure":
    figure, has_network = _figure(4.4), "edges" in result.diagnostics
    axes = figure.subplots(1, 1 + has_network, squeeze=False)[0]
    plots.plot_linkage(result, axes[-1])
    if has_network:
        plots.plot_network(result, axes[0])
    else:
        figure.set_figwidth(6)
    figure.suptitle(_title(label))
    return figure


def _saved(figure: "Figure", stem: Path, description: str) -> str:
    """Write a figure as PNG and PDF, and return it as HTML."""
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such labels whole
        figure.savefig(png, format="png", dpi=110)
        figure.savefig(stem.with_suffix(".pdf"))
    stem.with_suffix(".png").write_bytes(png.getvalue())
    return page.image(png.getvalue(), description)


def _has_picture(result: Result) -> bool:
    return plots.has_linkage(result) and result.best_x.shape[1] <= _MOST_VARIABLES


def _best_points(results: Mapping[str, Result]) -> Iterator[str]:
    """For a space of named variables, the table of each algorithm's best point."""
    import pandas as pd

    if any(r.description["problem"]["space"]["kind"] != "Mixed" for r in results.values()):
        return
    points = {algorithm: result.x for algorithm, result in results.items()}
    rows = [
        {"algorithm": algorithm, "variable": name, "best value": str(value)}
        for algorithm, point in points.items()
        for name, value in point.items()
    ]
    yield page.folded("The best points", page.scrolling(tables.to_html(pd.DataFrame(rows))))


def _figure_sections(study: Study, folder: Path) -> Iterator[str]:
    folder.mkdir(exist_ok=True)
    for problem, results in study.by_problem().items():
        yield page.text("h2", problem)
        for algorithm, result in results.items():
            if infeasible := int((result.violation > 0).sum()):
                runs = f"{infeasible} of {len(result.seeds)} runs of {algorithm}"
                yield page.text("p", f"The best point is infeasible in {runs}.")
        yield from _best_points(results)
        stem = folder / f"progress-{file_name(problem)}"
        yield _saved(
            _progress_figure(problem, results), stem, f"Convergence and run times on {problem}"
        )
        learners = [algorithm for algorithm, result in results.items() if _has_picture(result)]
        for algorithm in learners[:_MOST_MODELS]:
            label, stem = (
                f"{algorithm} on {problem}",
                folder / f"model-{file_name(algorithm, problem)}",
            )
            picture = _saved(
                _model_figure(label, results[algorithm]), stem, f"The model of {label}"
            )
            yield page.folded(f"What {algorithm} learned", picture)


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
    table_files = [f"{name}.{suffix}" for name in _NOTES for suffix in _FORMATS]
    present = [folder / name for name in (*marks, *table_files) if (folder / name).is_file()]
    if not present:
        return
    with open(present[0], errors="replace") as file:
        start = file.read(1000)
    if present[0].name not in marks or marks[present[0].name] not in start:
        raise ValueError(f"the report would overwrite {present[0]}. Choose another folder")


def report(
    source: Source, out: str | os.PathLike[str] | None = None, *, target_error: float | None = None
) -> Path:
    """Write a report, and return the path of its page, `index.html`.

    Args:
        source: A `Result`, a `Study`, or a path that `jaxeda.load` reads.
        out: The folder to write. By default `report` inside a source folder.
        target_error: How close to a known optimum counts as a success; see `analysis.summary`.
    """
    study = as_study(source)
    if out is None:
        if not isinstance(source, str | os.PathLike):
            raise ValueError("give out, the folder to write the report in")
        out = Path(source, "report") if Path(source).is_dir() else Path(f"{source}-report")
    _require_no_other_work(Path(out))
    found = {
        "summary": summary(study, target_error),
        "ranks": average_ranks(study, target_error),
        "tests": pairwise_tests(study),
    }
    folder, parts = Path(out), []
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "runs.csv").write_text(tables.to_csv(study.to_dataframe()), "utf-8")
    for name, table in found.items():
        for suffix, render in _FORMATS.items():
            (folder / f"{name}.{suffix}").write_text(render(table), "utf-8")
        if name == "summary" or len(found["tests"]):
            parts += [
                page.text("h2", name.title()),
                page.text("p", _NOTES[name]),
                page.scrolling(tables.to_html(table)),
            ]
    parts += _figure_sections(study, folder / "figures")
    parts += [
        page.text("h2", "Settings"),
        page.folded("All cells", page.scrolling(tables.to_html(_settings(study)))),
    ]
    export_ioh(study, folder / "ioh")
    (folder / "index.html").write_text(page.document(_TITLE, parts), "utf-8")
    return folder / "index.html"
