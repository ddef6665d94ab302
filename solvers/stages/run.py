"""The order of the stages."""

from ..reading.table import read
from .check import check
from .comparing import keep_comparison
from .correct import correct
from .decide import Setup, decided
from .host import Finished, Host
from .pilot import piloted
from .solve import solve
from .write import commit, write_image


def run(host: Host, setup: Setup | None = None) -> Finished | Setup | int | None:
    """Take a job from its data to its result.

    If the plan needs more than one task, this returns the setup instead. Under `blocks` every rank then calls it again
    with that, and the first returns the result. Under `slabs` the tasks in `slabs/` take the stages after the plan.
    A job of several parts returns their number. Each is then run as a job, and `joining` makes the result.
    """
    case = read(host.options, host.source)
    if case.parts and host.options.part is None:
        return case.parts.count
    is_first = setup is None
    setup = setup or decided(host, case)  # calibrate and plan
    case = setup.calibration.adjust(case)
    if is_first:
        setup = piloted(host, case, setup)
        if setup.plan.name != "whole":
            return setup
    with host.solving(setup.plan):
        corrected = correct(host, case, setup.calibration, range(setup.rows))
        x, residual, outcome = solve(host, case, corrected, setup.solve_settings, checkpoints="checkpoints")
        check(case, outcome)
        location = write_image(host, case, corrected.inputs.image_block, x)
    del corrected, x, residual  # scoring and the checksum read the result and the data again
    if host.communicator.rank:
        return None
    keep_comparison(host, case, setup, location)
    return commit(host, case, setup, location, outcome)
