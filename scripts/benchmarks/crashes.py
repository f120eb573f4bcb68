"""Kill a sweep at random moments, resume it, and compare it with an undisturbed one."""

import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import jaxeda
from common import launch, note, parser_for, timed

STUDY = """
seeds = 6
max_evaluations = 4_000_000
problems = ["cec2005-f10"]
algorithms = ["adaptive-irboa", { name = "bbo", mutation_rate = [0.01, 0.05] }]
"""


def saved(folder: Path) -> set[str]:
    return {path.name for path in folder.glob("killed/*/*.npz")}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--kills", type=int, default=10)
    kills = parser.parse_args().kills
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.toml").write_text(STUDY)
        command = [sys.executable, "-m", "jaxeda", "sweep", "study.toml", "--no-report", "--out"]
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL}
        seconds, _ = timed(subprocess.run, [*command, "calm"], check=True, **quiet)
        for kill in range(1, kills + 1):
            known, process = saved(folder), subprocess.Popen([*command, "killed"], **quiet)
            while process.poll() is None and saved(folder) == known:  # start-up is no test
                time.sleep(0.02)
            time.sleep(random.uniform(0, 0.8) * seconds / kills)
            if process.poll() is not None:
                sys.exit(f"the sweep ended before kill {kill}; use fewer kills")
            process.kill()
            process.wait()
            kinds = Counter(name.partition("-")[0] for name in saved(folder))
            note(f"kill {kill}: {kinds['done']} done, {kinds['running']} running files")
        subprocess.run([*command, "killed"], check=True, **quiet)
        calm, killed = jaxeda.load(folder / "calm"), jaxeda.load(folder / "killed")
    fields = ("best_value", "best_x", "evaluations", "found_at", "history")
    if not all(
        np.array_equal(getattr(calm[cell], f), getattr(killed[cell], f))
        for cell in calm
        for f in fields
    ):
        sys.exit("the results differ")
    print(f"After {kills} kills, all {len(calm)} cells are identical to the undisturbed sweep's.")


if __name__ == "__main__":
    launch(main)
