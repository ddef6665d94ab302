"""The end of a job that is cancelled between two tries."""

from ..common.errors import Cancelled
from ..reading.table import read
from .decide import stored_setup
from .host import Finished, Host
from .joining import join
from .salvage import iterate_as_result, outcome_of
from .slabs.joining import finish
from .write import commit


def result_so_far(host: Host) -> Finished:
    """From the finished slabs and the newest checkpoints. Raises Cancelled if there are none."""
    workspace = host.workspace
    if not workspace.has_progress():
        raise Cancelled
    if not (setup := stored_setup(host)):
        if host.options.part is None and read(host.options, host.source).parts:
            return join(host, cancelled=True)
        raise Cancelled
    if setup.result:
        return finish(host, setup, workspace.result_named(setup.result), 0.0, cancelled=True)
    if not (iterate := workspace.iterate("checkpoints")):
        raise Cancelled
    case = setup.case(host)
    return commit(host, case, setup, iterate_as_result(host, case, iterate), outcome_of(iterate))
