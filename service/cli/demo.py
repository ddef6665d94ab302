"""`flexrecon demo`."""

import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

from ...solvers.common.errors import unknown
from .flags import Changes, Running, for_all, job_flags
from .printing import say, say_summary


def _description(name: str, folder: Path) -> dict[str, Any]:
    """Write the example's arrays as a user's files would be."""
    import numpy as np

    from ..showing.examples import EXAMPLES

    if name not in EXAMPLES:
        raise unknown("demo", name, EXAMPLES)
    example, files = EXAMPLES[name](), {}
    for role in ("data", "model", "truth"):
        np.save(path := folder / f"{role}.npy", getattr(example, role))
        files[role] = {"source": str(path)}
    particulars = {
        "ct": {
            "operator": {"type": "parallel", "angles": files["model"], "angle_unit": "rad", "size": len(example.truth)}
        },
        "cone": {
            "operator": {"type": "cone", "angles": files["model"], "angle_unit": "rad", "detector_pitch": 2}
            | dict.fromkeys(("source_distance", "detector_distance"), 3 * len(example.truth))
        },
        "stars": {
            "operator": {"type": "blur", "psf": files["model"], "boundary": "zero", "background": 0},
            "penalty": {"type": "l1"},
        },
        "spectra": {
            "operator": {"type": "matrix", "matrix": files["model"]},
            "lambda": {"noise_norm": example.noise_norm},
        },
    }
    return {"name": f"demo {name}", "data": files["data"], "truth": files["truth"]} | particulars[name]


@job_flags(for_all)
def demo(
    changes: Changes, running: Running, name: Annotated[str, typer.Argument(help="ct, cone, stars or spectra.")] = "ct"
) -> None:
    """Solve a built-in test problem, and draw the image beside its convergence.

    -o names the picture, or else a result, beside which the picture is put.
    """
    from ...solvers.problem.result import Reason
    from ...storage import pictures
    from ...storage.export import Export
    from ...storage.results import StoredResult
    from ...workers.job.description import Job, with_changes
    from ...workers.job.fields import parse
    from .. import outputs
    from .execution import execute, exit_if_warned, solve_anywhere
    from .work_folder import unused

    wanted = outputs.Output.of(running.out or unused(f"flexrecon-demo-{name}", ".png"), Export(running.bits))
    output = wanted.path
    picture = output if wanted.format == "png" else output.with_suffix(".png")
    for path in (output, picture):
        outputs.require_writable(path, running.overwrite)
    # The workers of another cluster can see the working folder, but not this machine's temporary one.
    with tempfile.TemporaryDirectory(prefix=".flexrecon-", dir=Path.cwd() if running.scheduler else None) as folder:
        description = _description(name, Path(folder))
        if running.dry_run:
            return execute(description, running, changes)
        if any(path.startswith("lambda.") for path in changes):
            description.pop("lambda", None)
        stored = output if output.suffix.lower() == ".zarr" else Path(folder, "result.zarr")
        summary = solve_anywhere(parse(Job, with_changes(description, changes)), running, outputs.Output.of(stored))
        if summary["reason"] == Reason.CANCELLED:
            raise typer.Exit(130)
        result, title = StoredResult(str(stored)), f"{name}: {summary['method']}, error {summary['error']:.3f}"
        with outputs.replacing(picture) as fresh:
            fresh.write_bytes(pictures.report(result.layer(), result.history(), title))
        if output not in (picture, stored):
            summary |= wanted.save(result, running.overwrite)
    say_summary(summary | {"output": str(output), "picture": str(picture)}, running.json)
    if picture != output and not running.json:
        say(f"Wrote {picture}.")
    exit_if_warned(running, summary)
