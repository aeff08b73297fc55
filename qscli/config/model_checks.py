"""Whether a table of transitions is an epidemic."""

from qscli.types.models import Model


def check_process(model: Model) -> None:
    """An epidemic has to be able to spread and to die out. Raises ValueError with a phrase."""
    resting, moves, active = model.states[0], model.transitions, model.active
    for move in model.infections:
        if move.by not in active:
            cause = f"beside {move.by}" if move.by else "by itself"
            other = move.by or move.source
            remedy = f"list {other} as active" if other != resting else "give it an active `by`"
            raise ValueError(
                f"the epidemic cannot die out, since {move.source} becomes {move.target} {cause}, "
                f"with no active site; {remedy}"
            )
    if not model.infections:
        raise ValueError("the epidemic never restarts: no transition leads to an active state")

    alone = [move for move in moves if move.by not in active]
    for allowed, problem in (
        (
            model.reached([resting], model.founders),
            "the state {} is unreachable: no transitions lead there from {}",
        ),
        (
            model.leading_to(set(model.states) - set(active), alone),
            "the epidemic cannot die out: the last site in {} could never become inactive",
        ),
    ):
        for state in model.states:
            if state not in allowed:
                raise ValueError(problem.format(state, resting))
    if not model.uses("lambda"):
        raise ValueError("no transition has the rate lambda, which is the one that qsim varies")
    for name, carriers in model.strains:
        for move in moves:
            if move.target in carriers and not {move.source, move.by} & set(carriers):
                raise ValueError(
                    f"the strain {name} cannot die out, since {move.source} becomes {move.target} "
                    "with no site that carries it; remove that transition, or the key strains"
                )
