"""Kill a BBOB study, resume it, and grow it by an algorithm and a larger budget.

It counts the evaluations that each step makes, beside those that the step adds to the saved work,
and compares the end with a study that was run in one go.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import jaxeda
from common import how_it_died, launch, note, parser_for, require_same_studies, show
from jaxeda.cli.study_file import read_study
from jaxeda.engine.chunk import Chunk

STUDY = """
seeds = {seeds}
evaluations_per_variable = {budget}
target_error = 1e-8
algorithms = {algorithms}
problems = [{{ name = "bbob", functions = "{functions}", dim = {dim} }}]
"""
FIRST = ["adaptive-irboa", "cmaes", "bbo"]


def saved_evaluations(folder: Path) -> int:
    return int(jaxeda.status(folder)["evaluations"].sum())


def counted_sweep(study: Path) -> dict:
    """Run a study file, and count what its compiled programs evaluate."""
    arguments, made, after = read_study(study), [], Chunk.after

    def counting(chunk, runs, spent, seconds):
        made.append(int(spent.evaluations.sum()))
        return after(chunk, runs, spent, seconds)

    folder = arguments["checkpoint"]
    before = saved_evaluations(folder)
    plan = jaxeda.sweep(**arguments, dry_run=True)
    Chunk.after = counting
    try:
        jaxeda.sweep(**arguments)
    finally:
        Chunk.after = after
    added = saved_evaluations(folder) - before
    runs = {name.replace("_", " "): plan[name].sum() for name in plan.columns[3:]}
    return runs | {"evaluations added": added, "made": sum(made), "repeated": sum(made) - added}


def kill_halfway(study: Path, folder: Path) -> None:
    process = subprocess.Popen([sys.executable, "-m", "jaxeda", "sweep", study, "--no-report"])
    while process.poll() is None:
        time.sleep(2)
        if (folder / "study.json").exists():
            states = jaxeda.status(folder)["state"]
            if (states == "finished").mean() >= 0.5 and (states == "running").any():
                process.kill()
                process.wait()
                note(f"killed with the cells {states.value_counts().to_dict()}")
                return
    ending = how_it_died(process.returncode) if process.returncode else "ended"
    raise ValueError(f"before it could be killed, the sweep {ending}")


def main() -> None:
    parser = parser_for(__doc__, "growth")
    parser.add_argument("--functions", default="1-24")
    parser.add_argument("--dim", type=int, default=5)
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--budgets", type=int, nargs=2, default=[2000, 5000], help="per variable")
    options = parser.parse_args()
    options.out.mkdir(parents=True)
    study, folder = options.out / "study.toml", options.out / "study-results"

    def write(algorithms: list[str], budget: int) -> Path:
        values = vars(options) | {"algorithms": json.dumps(algorithms), "budget": budget}
        study.write_text(STUDY.format(**values))
        return study

    small, large = options.budgets
    kill_halfway(write(FIRST, small), folder)
    steps = {
        "resumed": (FIRST, small),
        "one more algorithm": ([*FIRST, "self-adaptive-es"], small),
        "a larger budget": ([*FIRST, "self-adaptive-es"], large),
    }
    rows = []
    for step, contents in steps.items():
        rows.append({"step": step} | counted_sweep(write(*contents)))
        note(str(rows[-1]))
    show("Growth: runs and evaluations of each step", rows, options.out)
    grown = jaxeda.load(folder)
    require_same_studies(grown, jaxeda.sweep(**read_study(study) | {"checkpoint": None}))
    print(f"All {len(grown)} cells are identical to those of a study that ran in one go.")
    print(f"Report: {jaxeda.report(folder)}")


if __name__ == "__main__":
    launch(main)
