"""Kill a sweep at random moments, resume it, and compare it with an undisturbed one."""

import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import jaxeda
from common import how_it_died, launch, note, parser_for, require_same_studies, timed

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

        def finish(out: str) -> None:
            if code := subprocess.run([*command, out], **quiet).returncode:
                raise ValueError(f"the sweep into {out!r} {how_it_died(code)}")

        seconds, _ = timed(finish, "calm")
        for kill in range(1, kills + 1):
            known, process = saved(folder), subprocess.Popen([*command, "killed"], **quiet)
            while process.poll() is None and saved(folder) == known:  # start-up is no test
                time.sleep(0.02)
            time.sleep(random.uniform(0, 0.8) * seconds / kills)
            if process.poll():
                raise ValueError(f"before kill {kill}, the sweep {how_it_died(process.returncode)}")
            if process.returncode == 0:
                sys.exit(f"the sweep ended before kill {kill}; use fewer kills")
            process.kill()
            process.wait()
            kinds = Counter(name.partition("-")[0] for name in saved(folder))
            note(f"kill {kill}: {kinds['done']} done, {kinds['running']} running files")
        finish("killed")
        calm = jaxeda.load(folder / "calm")
        require_same_studies(calm, jaxeda.load(folder / "killed"))
    print(f"After {kills} kills, all {len(calm)} cells are identical to the undisturbed sweep's.")


if __name__ == "__main__":
    launch(main)
