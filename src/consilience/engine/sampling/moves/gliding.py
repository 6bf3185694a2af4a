"""The iteration of a chain that takes only NUTS steps, and so can keep each step's last gradient for the next."""

from consilience.engine.density.driver import locate, move_to, restore_summed, write_draw
from consilience.engine.sampling.moves.adaptation import adapt
from consilience.engine.sampling.moves.hamiltonian import nuts
from consilience.engine.sampling.moves.walker import Walker, evaluate
from consilience.language.maths.arrays import Array


def settle(walker: Walker) -> None:
    """Leave every node at the walker's position."""
    move_to(walker.dimension, walker.position, walker.context)
    restore_summed(walker.context)


def keep(walker: Walker, draw: int, values: Array) -> None:
    """Writes the parameters' values, then 1 if the last step diverged."""
    row = values[draw * (walker.context.parameters + 1) :]
    write_draw(walker.context, row)
    if walker.keeps_free:
        row[: walker.context.parameters] = walker.context.values
    row[walker.context.parameters] = walker.diverged


def glide(walker: Walker, draws: int, thinning: int, values: Array) -> int:
    """Returns 1 if stopped."""
    locate(walker.dimension, walker.position, walker.context)
    evaluate(walker, walker.position)
    for draw in range(draws):
        for _ in range(thinning):
            walker.diverged = 0
            if walker.context.stop[0]:
                return 1
            adapt(walker, nuts(walker))
            walker.adapted += walker.adapted > 0
        settle(walker)
        keep(walker, draw, values)
    return 0
