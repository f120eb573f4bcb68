"""Logs in the IOHprofiler format, for IOHanalyzer and iohinspector."""

import json
import os
from pathlib import Path

import numpy as np

from jaxeda.analysis.statistics import Source, as_study, sign_of
from jaxeda.engine.result import INFEASIBLE, Result
from jaxeda.studies.study import file_name

_FORMAT_VERSION = "0.3.18"


def _log_of(result: Result, run: int) -> str:
    """The first and last evaluation of one run, and the points of its history that improved."""
    counts, values = (array[run] for array in result.history)
    counts = np.where(values == values[-1], np.minimum(counts, result.found_at[run]), counts)
    values = np.where(np.isnan(values), sign_of(result) * np.inf, values)
    improved = np.append(True, values[1:] != values[:-1])
    points = dict(zip(counts[improved].tolist(), values[improved].tolist(), strict=True))
    points[int(result.evaluations[run])] = values[-1].item()
    return "evaluations raw_y\n" + "".join(
        f"{count} {value!r}\n" for count, value in points.items()
    )


def export_ioh(source: Source, folder: str | os.PathLike[str]) -> None:
    """Write a folder of logs for each algorithm. Problems are numbered from 1 in their order."""
    for number, (problem, results) in enumerate(as_study(source).by_problem().items(), start=1):
        for algorithm, result in results.items():
            home, name, dim = (
                Path(folder, file_name(algorithm)),
                f"f{number}_{file_name(problem)}",
                result.best_x.shape[1],
            )
            data = Path(f"data_{name}", f"IOHprofiler_f{number}_DIM{dim}.dat")
            (home / data).parent.mkdir(parents=True, exist_ok=True)
            with open(home / data, "w", encoding="utf-8", newline="\n") as file:
                file.writelines(_log_of(result, run) for run in range(len(result.seeds)))
            infeasible = result.status == INFEASIBLE  # the format cannot say so
            values = np.where(infeasible, sign_of(result) * np.inf, result.best_value)
            columns = result.evaluations, result.found_at, values, result.best_x
            runs = [
                {"instance": 1, "evals": evaluations, "best": {"evals": found_at, "y": y, "x": x}}
                for evaluations, found_at, y, x in zip(*(c.tolist() for c in columns), strict=True)
            ]
            index = {
                "version": _FORMAT_VERSION,
                "suite": "jaxeda",
                "function_id": number,
                "function_name": problem,
                "maximization": sign_of(result) < 0,
                "algorithm": {"name": algorithm, "info": result.description["algorithm"]["name"]},
                "attributes": ["evaluations", "raw_y"],
                "scenarios": [{"dimension": dim, "path": data.as_posix(), "runs": runs}],
            }
            (home / f"IOHprofiler_{name}.json").write_text(json.dumps(index), "utf-8")
