"""What the experiment and benchmark scripts share."""

import argparse
import contextlib
import json
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import jaxeda
from jaxeda.analysis.tables import to_markdown
from jaxeda.store.files import write_atomically


def parser_for(doc: str, out: str | None = None) -> argparse.ArgumentParser:
    """A parser with the script's docstring as help and, for experiments, an output folder."""
    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if out:
        default = Path("results", out)
        parser.add_argument("--out", type=Path, default=default, help=f"default: {default}")
    return parser


def show(title: str, rows: Any, folder: Path | None = None) -> None:
    """Print a Markdown table, and keep it in `folder` under the title's first words."""
    text = f"### {title}\n\n{to_markdown(pd.DataFrame(rows))}"
    print(text, flush=True)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{title.split(':')[0].lower().replace(' ', '-')}.md").write_text(text, "utf-8")


def note(text: str) -> None:
    """Report progress, apart from the tables."""
    print(text, file=sys.stderr, flush=True)


def remembered(path: Path, compute: Callable[..., Any], *arguments: Any) -> Any:
    """The plain data that `compute` gives, kept in a file so that a script resumes."""
    if not path.exists():
        text = json.dumps(compute(*arguments))
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, lambda file: file.write(text.encode()))
    return json.loads(path.read_text())


def timed(fn: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    """The seconds that a call takes, and its result."""
    began = time.perf_counter()
    result = fn(*args, **kwargs)
    return time.perf_counter() - began, result


def in_fresh_process(fn: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a call in a new process, which has no cache of programs."""
    os.environ["JAXEDA_CACHE_MB"] = "0"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(fn, *arguments).result()


def fused_at_once() -> contextlib.AbstractContextManager[Any]:
    """A block in which short runs have the steady rate of long ones, also in a baseline."""
    layout = sys.modules.get("jaxeda.engine.compiled.layout") or sys.modules["jaxeda.engine.layout"]
    return mock.patch.object(layout, "STEPS_FOR_AN_OPERATION", 0, create=True)


def throughput(
    algorithm: Any, problem: jaxeda.Problem, repeats: int = 3, **options: Any
) -> tuple[float, float]:
    """The seconds to compile, and the median evaluations per second of the fused loop."""
    options["progress"] = False
    with fused_at_once():
        compiling, _ = timed(jaxeda.run, algorithm, problem, **options | {"max_generations": 1})
        trials = [timed(jaxeda.run, algorithm, problem, **options) for _ in range(repeats)]
    return compiling, sorted(result.evaluations.sum() / seconds for seconds, result in trials)[
        repeats // 2
    ]


def require_same_studies(first: jaxeda.Study, second: jaxeda.Study) -> None:
    """Every run must agree in every bit."""
    if set(first) != set(second):
        raise ValueError(f"only one of the studies has {set(first) ^ set(second)}")
    for cell in first:
        for name in ("best_value", "best_x", "evaluations", "found_at", "history"):
            if not np.array_equal(getattr(first[cell], name), getattr(second[cell], name)):
                raise ValueError(f"the results differ in {name} of {cell}")


def how_it_died(code: int) -> str:
    """The end of a sentence about a process with this exit code."""
    by_signal = f" ({signal.strsignal(-code)})" if code < 0 else ""
    return f"died by itself with the exit code {code}{by_signal}"


def package_folder() -> Path:
    return Path(jaxeda.__file__).parent


@contextlib.contextmanager
def process_of(checkout: Path) -> Iterator[ProcessPoolExecutor]:
    """A process that imports jaxeda from another checkout."""
    checkout = checkout.resolve()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        own_path = sys.path
        sys.path = [str(checkout), str(checkout / "problems"), *own_path]
        found = process.submit(package_folder).result()
        sys.path = own_path
        if found != checkout / "jaxeda":
            raise ValueError(f"--baseline {checkout} is not a checkout of jaxeda")
        yield process


def launch(main: Callable[[], None]) -> None:
    """Run a script, with bad input and Ctrl-C reported in one line."""
    try:
        main()
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    except ModuleNotFoundError as error:
        sys.exit(f"error: {error}. The peers come with: pip install '.[bench]'")
    except KeyboardInterrupt:
        sys.exit("interrupted")
