"""The order of the stages."""

from .check import check
from .correct import correct
from .decisions import Setup, decided
from .exhibit import keep_exhibit
from .host import Finished, Host
from .pilot import piloted
from .read.table import read
from .solve import solve
from .write import commit, write_image


def run(host: Host, setup: Setup | None = None) -> Finished | Setup | int | None:
    """Take a job from its data to its result.

    If the plan needs more than one task, this returns the setup instead. Under `blocks` every rank then calls it again
    with that, and the first returns the result. Under `slabs` the tasks in `slabs/` take the stages after the plan.
    A job of several parts returns their number. Each is then run as a job, and `joining` makes the result.
    """
    model = read(host.options, host.source)
    if model.parts and host.options.part is None:
        return model.parts.count
    is_first = setup is None
    setup = setup or decided(host, model)  # calibrate and plan
    model = setup.calibration.adjust(model)
    if is_first:
        setup = piloted(host, model, setup)
        if setup.plan.name != "whole":
            return setup
    with host.solving(setup.plan):
        corrected = correct(host, model, setup.calibration, range(setup.rows))
        x, residual, outcome = solve(host, model, corrected, setup.solve_settings, checkpoints="checkpoints")
        check(model, outcome)
        location = write_image(host, model, corrected.inputs.image_block, x)
    del corrected, x, residual  # scoring and the checksum read the result and the data again
    if host.communicator.rank:
        return None
    keep_exhibit(host, model, setup, location)
    return commit(host, model, setup, location, outcome)
