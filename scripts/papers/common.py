"""The helpers of the benchmark scripts, for the scripts in this folder."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.common import launch, note, parser_for, show, throughput

__all__ = ["launch", "note", "parser_for", "show", "throughput"]
