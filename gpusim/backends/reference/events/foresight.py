"""What a customer will need at a station that it has not reached yet."""

from collections.abc import Callable
from dataclasses import replace

from gpusim.backends.reference.events.formulas import Formulas, Sight
from gpusim.backends.reference.events.world import Customer, Node, World


def work_out_amounts(formulas: Formulas, sight: Sight, node: Node) -> None:
    for needs in node.line.alternatives:
        for need in needs:
            if need.formula >= 0:
                sight.customer.amounts[need.formula] = formulas.count(sight, need.formula)


def foresee(
    world: World, formulas: Formulas, customer: Customer, goal: Node, look: Callable[[Node, Customer], bool]
) -> bool:
    """Calls `look` with the customer as it would be if it arrived now: after `on_arrival`, and with its amounts.

    That is tried on a copy, with the draws of the next arrival there, and is then undone.
    """
    if not goal.station.spec.is_foreseen:
        return look(goal, customer)
    variables = list(world.variables)
    trial = replace(customer, attributes=list(customer.attributes), amounts={}, wait=0)
    sight = Sight(world, goal.station, trial)
    formulas.assign(sight, goal.spec.on_arrival, goal.arrivals)
    node = goal if trial.kind == customer.kind else world.node_at(goal.station.number, trial.kind)
    work_out_amounts(formulas, sight, node)
    seen = look(node, trial)
    world.variables[:] = variables
    return seen
