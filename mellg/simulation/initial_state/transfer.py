"""Values at the nodes of all ranks, from a function that only rank 0 can evaluate."""

from collections.abc import Callable

from mellg.arrays import Floats
from mellg.mesh.distributed.ordering import Ordering
from mellg.mesh.distributed.spaces import Space
from mellg.runtime.parallel import collective_errors


def evaluate_on_root(space: Space, function: Callable[[Floats], Floats]) -> Floats:
    """Return this rank's rows of a function of the nodes' positions in m, called on rank 0 only."""
    order = Ordering.contiguous(space.comm, space.owned)
    points = order.gather(space.points)
    values = None
    with collective_errors(space.comm):
        if space.comm.rank == 0:
            values = function(points)
    return order.scatter(values)
