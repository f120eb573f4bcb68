"""An outside program as an objective.

Workers get this module by value, as they get `calls`.
"""

import contextlib
import dataclasses
import os
import re
import shlex
import subprocess
import tempfile
from collections.abc import Sequence
from typing import IO, Any

_FIELD = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_TAIL_BYTES = 2**16
_ALL = "x"


@dataclasses.dataclass(frozen=True)
class Program:
    """Runs a command, with no shell, and reads the numbers on the last line that it prints.

    Attributes:
        words: The program and its arguments, in which `{name}` stands for a variable, and the
            word `{x}` for all.
        constraints: How many numbers follow the values of the `objectives`.
    """

    words: tuple[str, ...]
    constraints: int = 0
    objectives: int = 1

    @classmethod
    def of(
        cls, template: str, names: Sequence[str], constraints: int = 0, objectives: int = 1
    ) -> "Program":
        """Quotes join words. Each of the variables must appear."""
        lexer = shlex.shlex(template, posix=True)
        lexer.whitespace_split, lexer.commenters = True, ""
        lexer.escape = "" if os.name == "nt" else lexer.escape  # there it is a part of paths
        try:
            words = tuple(lexer)
        except ValueError as error:
            raise ValueError(f"the program's template cannot be read: {error}") from None
        fields = {m[1] for word in words for m in _FIELD.finditer(word) if m[1] is not None}
        if unknown := sorted(fields - {*names, _ALL}):
            raise ValueError(
                f"the program's template has {{{unknown[0]}}}, but the variables are "
                f"{', '.join(names):.200}. Write {{{{ and }}}} for plain braces"
            )
        takes_all = _ALL in fields and _ALL not in names
        if not takes_all and (unused := [name for name in names if name not in fields]):
            raise ValueError(f"the program's template lacks {{{unused[0]}}}")
        return cls(words, constraints, objectives)

    def command(self, point: Any) -> list[str]:
        """The words for one point. Numbers keep all their digits."""
        if isinstance(point, dict):
            texts = {name: str(value) for name, value in point.items()}
        else:
            texts = {f"x{i}": str(number) for i, number in enumerate(point.tolist())}
        fields = {_ALL: ",".join(texts.values())} | texts
        command: list[str] = []
        for word in self.words:
            if word == f"{{{_ALL}}}" and _ALL not in texts:
                command += texts.values()
            else:
                command.append(_FIELD.sub(lambda m: fields[m[1]] if m[1] else m[0][0], word))
        return command

    def __call__(self, point: Any) -> Any:
        command = self.command(point)
        # With pipes, a helper that the program leaves running would hold up the call.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as complaints:
            status = _run(command, output, complaints)
            line, complaint = _last_line(output), _last_line(complaints)
        if status:
            said = f": {complaint or line:.300}" if complaint or line else ""
            raise ChildProcessError(f"{shlex.join(command):.300} ended with status {status}{said}")
        numbers = _numbers_in(line)
        if len(numbers) != self.objectives + self.constraints:
            wanted = "its value" if self.constraints else "one number"
            wanted = wanted if self.objectives == 1 else f"its {self.objectives} values"
            wanted += f" and {self.constraints} constraints" * bool(self.constraints)
            raise ChildProcessError(
                f"the last line of {shlex.join(command):.300} must be {wanted}, "
                f"but is {line!r:.300}"
            )
        value = numbers[0] if self.objectives == 1 else numbers[: self.objectives]
        return (value, numbers[self.objectives :]) if self.constraints else value


def _run(command: list[str], output: IO[bytes], complaints: IO[bytes]) -> int:
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=complaints)
    try:
        while os.name == "nt" and process.poll() is None:  # or Ctrl-C could not end the wait
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        return process.wait()
    except BaseException:
        end_with_descendants(process.pid)
        process.wait()
        raise


def end_with_descendants(pid: int) -> None:
    """Kill a process, and all that it has started."""
    import psutil

    with contextlib.suppress(psutil.Error):
        first = psutil.Process(pid)
        for process in [first, *first.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                process.kill()


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    lines = file.read().decode("utf-8-sig", "replace").strip().splitlines()
    return lines[-1].strip() if lines else ""


def _numbers_in(line: str) -> list[float]:
    """Spaces, or commas, stand between them. Fortran writes its exponents with a D."""
    try:
        return [float(re.sub("[dD]", "e", word)) for word in re.split(r"\s*[,;]\s*|\s+", line)]
    except ValueError:
        return []
