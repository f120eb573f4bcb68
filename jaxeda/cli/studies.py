"""The commands about studies: sweep, status and report."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxeda
from jaxeda.analysis.tables import to_text
from jaxeda.cli.options import Batched, CheckpointSeconds, Device, option, placement
from jaxeda.cli.output import exact, print_summary
from jaxeda.cli.study_file import read_study, results_folder
from jaxeda.core import checks
from jaxeda.store.folder import is_in_use
from jaxeda.studies.labels import expand_grid

_MOST_LISTED = 40  # cells, above which the status lists only those under way or failed

Baseline = Annotated[str | None, option("The algorithm to test against. Default: the first.")]


def _print_plan(plan: Any) -> None:
    work = plan[plan["finished"] < plan["runs"]]
    if len(work):
        print(to_text(work), end="\n\n")
    print(
        f"{len(work)} of {len(plan)} cells have work to do. Of {plan['runs'].sum()} runs, "
        f"{plan['finished'].sum()} have finished, {plan['to_continue'].sum()} would continue and "
        f"{plan['to_start'].sum()} would start."
    )


def sweep_command(
    study: Annotated[Path, typer.Argument(help="A TOML file.")],
    out: Annotated[
        Path | None, option("The results folder, in place of the file's 'output'.")
    ] = None,
    dry_run: Annotated[bool, option("Only list what would be computed.", "--dry-run")] = False,
    scheduler: Annotated[str | None, option("A Dask scheduler.", metavar="ADDRESS")] = None,
    batched: Batched = None,
    device: Device = None,
    checkpoint_seconds: CheckpointSeconds = None,
    baseline: Baseline = None,
    no_report: Annotated[
        bool, option("Only compute and print the summary.", "--no-report")
    ] = False,
) -> None:
    """Run, resume or grow a study, and write its report."""
    arguments = read_study(study) | placement(batched, device, checkpoint_seconds)
    folder = arguments["checkpoint"] = out or arguments["checkpoint"]
    of_the_file = arguments.pop("baseline", None)
    baseline = baseline or of_the_file
    if baseline is not None:
        variants = expand_grid(list(arguments["algorithms"].items()), arguments.get("grid", {}))
        checks.one_of("baseline", baseline, dict(variants))
    if dry_run:
        _print_plan(jaxeda.sweep(**arguments, scheduler=scheduler, dry_run=True))
        return

    def conclude(results: jaxeda.Study) -> None:
        print_summary(results)
        if no_report:
            print(f"\nResults: {folder}")
        else:
            print(f"\nReport: {jaxeda.report(results, folder / 'report', baseline=baseline)}")

    try:
        results = jaxeda.sweep(**arguments, scheduler=scheduler)
    except Exception as error:
        partial = getattr(error, "study", None)
        if not isinstance(partial, jaxeda.Study) or not partial.failures:
            raise
        conclude(partial)
        (algorithm, problem), cause = next(iter(partial.failures.items()))
        raise ValueError(
            f"{len(partial.failures)} of {len(partial) + len(partial.failures)} cells failed, "
            f"first {algorithm} on {problem}: {' '.join(cause.split())}. "
            "The same command tries them again"
        ) from error
    conclude(results)


def status_command(
    folder: Annotated[Path, typer.Argument(help="The folder of a sweep, or its TOML file.")],
    every: Annotated[bool, option("List every cell of a long study.", "--all")] = False,
) -> None:
    """Show how far a study has come. It works while the sweep runs."""
    folder = results_folder(folder) if folder.is_file() else folder
    table = jaxeda.status(folder)
    counts = ", ".join(f"{n} {state}" for state, n in table["state"].value_counts().items())
    runs = f"{table['finished'].sum()} of {table['runs'].sum()} runs have finished"
    table["best"] = table["best"].map(exact)
    if not table["failure"].any():
        table = table.drop(columns="failure")
    if len(table) > _MOST_LISTED and not every:
        table = table[~table["state"].isin(["finished", "waiting"])]
    if len(table):
        print(to_text(table), end="\n\n")
    activity = "A sweep is running" if is_in_use(folder) else "No sweep is running"
    print(f"Cells: {counts}. {runs}. {activity}.")


def report_command(
    folder: Annotated[
        Path, typer.Argument(help="The folder of a sweep or checkpoint, or a saved result.")
    ],
    out: Annotated[Path | None, option("Where to write. Default: 'report' in the folder.")] = None,
    target_error: Annotated[float | None, option("How close to the optimum is a success.")] = None,
    baseline: Baseline = None,
) -> None:
    """Write tables, figures, logs for IOHanalyzer and COCO, and an HTML page."""
    index = jaxeda.report(folder, out, target_error=target_error, baseline=baseline)
    print_summary(folder, target_error)
    print(f"\nReport: {index}")
