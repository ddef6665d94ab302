"""The end of a job that is cancelled between two tries."""

from ..errors import Cancelled
from .decisions import stored_setup
from .host import Finished, Host
from .joining import join
from .read.table import read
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
    model = setup.model(host)
    return commit(host, model, setup, iterate_as_result(host, model, iterate), outcome_of(iterate))
