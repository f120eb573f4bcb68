"""Logs in the format of COCO, which its `cocopp` sets beside the published results."""

import collections
import os
import re
from pathlib import Path

from jaxeda.analysis.sources import Source, as_study
from jaxeda.analysis.success import improvements
from jaxeda.core import checks
from jaxeda.engine.result import Result
from jaxeda.studies.labels import Place, place_in_suite
from jaxeda.studies.manifest import file_name
from jaxeda.studies.study import Study

SUITES = ("bbob", "bbob-mixint")

_HEADER = (
    "% f evaluations | g evaluations | best noise-free fitness - Fopt ({:.12e}) + sum g_i+ | "
    "measured fitness | best measured fitness\n"
)
_OURS = ("jaxeda_f*.info", "data_f*/jaxeda_f*dat")


def place_in_coco(result: Result) -> Place | None:
    """Where its problem stands, if that is in one of COCO's `SUITES`."""
    problem = result.description["problem"]
    place = place_in_suite(problem["name"])
    is_plain = problem["optimum"] is not None and not problem["maximize"]
    return place if place and place.suite in SUITES and is_plain else None


def coco_places(study: Study) -> dict[str, Place]:
    """The place of each problem that the format can hold, by its label.

    Two problems of one name and size would be pooled, so neither has a place.
    """
    examples = {problem: result for (_, problem), result in study.items()}
    spots = {
        label: (place, result.best_x.shape[1])
        for label, result in examples.items()
        if (place := place_in_coco(result)) and place.instance
    }
    claims = collections.Counter(spots.values())
    return {label: spot[0] for label, spot in spots.items() if claims[spot] == 1}


def _log_of(result: Result, run: int) -> str:
    optimum = result.description["problem"]["optimum"]
    lines = (
        f"{count} 0 {max(value - optimum, 0):+.16e} {value:+.16e} {value:+.16e}\n"
        for count, value in improvements(result, run).items()
    )
    return _HEADER.format(optimum) + "".join(lines)


def _write_dimension(
    home: Path, algorithm: str, dim: int, cells: list[tuple[Place, Result]]
) -> str:
    """The logs of one algorithm on one function of one size. Gives their entry in the index."""
    suite, function, _ = cells[0][0]
    path = f"data_f{function}/jaxeda_f{function}_DIM{dim}.dat"
    runs = [(place, result, run) for place, result in cells for run in range(len(result.seeds))]
    text = "".join(_log_of(result, run) for _, result, run in runs)
    (home / path).parent.mkdir(parents=True, exist_ok=True)
    for suffix in (".dat", ".tdat"):  # one is read by its values and one by its counts
        (home / path).with_suffix(suffix).write_text(text, "ascii", newline="\n")
    ends = (
        f"{place.instance}:{result.evaluations[run]}|"
        f"{result.best_value[run] - result.description['problem']['optimum']:.1e}"
        for place, result, run in runs
    )
    name = re.sub(r"[^A-Za-z0-9.()+-]+", "_", algorithm)
    return (
        f"suite = '{suite}', funcId = {function}, DIM = {dim}, Precision = 1.000e-08, "
        f"algId = '{name}', logger = 'bbob', data_format = 'bbob-new2'\n"
        f"% jaxeda {cells[0][1].description['versions'].get('jaxeda', '')}\n"
        f"{path}, {', '.join(ends)}\n"
    )


def remove_logs(home: Path) -> None:
    """Those of an earlier export into an algorithm's folder, which `cocopp` would read too."""
    for path in [path for pattern in _OURS for path in home.glob(pattern)]:
        path.unlink()


def write_logs(study: Study, places: dict[str, Place], folder: Path) -> list[Path]:
    """The logs of the problems that have places."""
    has_one_suite = len({place.suite for place in places.values()}) == 1
    homes: dict[Path, dict[tuple[int, int], list[tuple[Place, Result]]]] = {}
    algorithms = {}
    for (algorithm, problem), result in study.items():
        if place := places.get(problem):
            home = folder / (
                file_name(algorithm) if has_one_suite else file_name(algorithm, place.suite)
            )
            own = homes.setdefault(home, collections.defaultdict(list))
            own[place.function, result.best_x.shape[1]].append((place, result))
            algorithms[home] = algorithm
    for home, own in homes.items():
        remove_logs(home)
        indexes: dict[int, str] = collections.defaultdict(str)
        for (function, dim), cells in sorted(own.items()):
            indexes[function] += _write_dimension(home, algorithms[home], dim, cells)
        for function, text in indexes.items():
            (home / f"jaxeda_f{function}.info").write_text(text, "ascii", newline="\n")
    return list(homes)


def export_coco(source: Source, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the runs on BBOB as COCO logs them, in a folder for each algorithm and suite.

    `python -m cocopp FOLDER` then draws COCO's own figures, also beside the entries of its
    archive. Each run is a trial, and the logs hold its history without the points. Problems that
    are not of the suites "bbob" or "bbob-mixint" are left out, with a warning.

    Args:
        source: A `Result`, a `Study`, or a path.
        folder: Where to write. An earlier export of the same algorithm is replaced.

    Returns:
        The folders of the algorithms.
    """
    study = as_study(source)
    if not (places := coco_places(study)):
        raise ValueError(
            "COCO's logs need problems such as jaxeda_problems.bbob(8), each under one label, and "
            "the study has none. export_ioh takes any problem"
        )
    if others := [problem for problem in study.by_problem() if problem not in places]:
        checks.warn(
            f"COCO's logs leave out {others[0]}{f' and {len(others) - 1} more' * (len(others) > 1)}"
            ": they hold only problems of BBOB, each under one label"
        )
    return write_logs(study, places, Path(folder))
