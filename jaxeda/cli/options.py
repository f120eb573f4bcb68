"""The options that several commands share."""

from typing import Annotated, Any

import typer


def option(text: str, *names: str, **details: Any) -> Any:
    """A flag with this help."""
    return typer.Option(*names, help=text, show_default=False, **details)


Batched = Annotated[
    bool | None,
    option(
        "Run the seeds side by side, as a GPU does, or one at a time.", "--batched/--no-batched"
    ),
]
Device = Annotated[str | None, option("Such as cpu, gpu or gpu:1; or several, with commas.")]
CheckpointSeconds = Annotated[float | None, option("The least time between saves. Default: 2.")]


def placement(batched: bool | None, device: str | None, seconds: float | None) -> dict[str, Any]:
    """Those of the options for where and how to run that were given."""
    names = None if device is None else [name.strip() for name in device.split(",")]
    options = {"batched": batched, "device": names, "checkpoint_seconds": seconds}
    return {name: value for name, value in options.items() if value is not None}
