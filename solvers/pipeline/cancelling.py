"""The end of a job that is cancelled between two tries."""

from ..errors import Cancelled
from .decisions import stored_setup
from .host import Finished, Host
from .salvage import iterate_as_result, outcome_of
from .slabs.joining import finish
from .write import commit


def result_so_far(host: Host) -> Finished:
    """From the finished slabs and the newest checkpoints. Raises Cancelled if there are none."""
    workspace = host.workspace
    if not workspace.has_progress() or not (setup := stored_setup(host)):
        raise Cancelled
    if setup.result:
        return finish(host, setup, workspace.result_named(setup.result), 0.0, cancelled=True)
    if not (iterate := workspace.iterate("checkpoints")):
        raise Cancelled
    model = setup.model(host)
    return commit(host, model, setup, iterate_as_result(host, model, iterate), outcome_of(iterate))
