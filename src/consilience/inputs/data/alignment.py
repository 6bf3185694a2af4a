"""Leaving a row out moves those below it up. That is safe only where nothing else depends on their places."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from consilience.errors import InputError
from consilience.inputs.data.parts import Piece
from consilience.language.syntax import Expression, Loop, Model, Number, Range, Reference, references

# Stands for every index that picks a row by its number.
BY_NUMBER = "by number"


def refuse_misaligned(model: Model, pieces: Sequence[Piece]) -> None:
    if not (shortened := [piece for piece in pieces if piece.left_out]):
        return
    vectors = [piece for piece in pieces if piece.left_out or piece.datum.values.size > 1]
    links, seen = _links(model, {piece.name for piece in vectors}), set[Hashable]()
    for piece in shortened:
        axis: Hashable = piece.name, _axes(piece)[0]
        if (axis, piece.left_out) in seen:
            continue
        reached, waiting = {axis}, [axis]
        while waiting:
            new = links[waiting.pop()] - reached
            reached |= new
            waiting += new - {BY_NUMBER}
        seen |= {(each, piece.left_out) for each in reached}
        if BY_NUMBER in reached:
            fix = "Delete the row and renumber what refers to those below. Or keep it, with NA for its observation."
            raise _error(piece, "the model picks them by number, which could be the old one or the new", fix)
        for other in vectors:
            if any((other.name, each) in reached and not _moves_alike(piece, other, each) for each in _axes(other)):
                fix = "Put both in one table. Or delete the row, and its value in the other."
                raise _error(piece, f"those of {other.name}, at {other.datum.origin}, would not move with them", fix)


def _error(piece: Piece, reason: str, fix: str) -> InputError:
    cause = f"use is no for {piece.name}'s value {piece.left_out[0] + 1:,}, so those below move up. But {reason}."
    return piece.error(cause, fix)


def _axes(piece: Piece) -> list[int]:
    """Those along which its values run."""
    return [axis for axis, index in enumerate(piece.indices or [None] * piece.datum.values.ndim) if index is None]


def _moves_alike(piece: Piece, other: Piece, axis: int) -> bool:
    length = other.datum.values.shape[0 if other.indices else axis] + len(other.left_out)
    return other.left_out == tuple(row for row in piece.left_out if row < length)


def _links(model: Model, vectors: set[str]) -> dict[Hashable, set[Hashable]]:
    """A graph that joins each (name, axis) to the loops that run along it, and to the vectors that it is read with."""
    links: dict[Hashable, set[Hashable]] = defaultdict(set)

    def link(one: Hashable, other: Hashable) -> None:
        links[one].add(other)
        links[other].add(one)

    for number, statement in enumerate((*model.data_block, *model.statements)):
        loops, found = {loop.counter: loop for loop in statement.loops}, list(references(statement))
        indices = {id(index) for each in found for index in each.indices}
        for each in found:
            if each.name in loops and (id(each) not in indices or not _runs_over_rows(loops[each.name])):
                link(loops[each.name].span.start, BY_NUMBER)
            if not each.indices and each.name in vectors:
                link((each.name, 0), ("statement", number))
            for axis, index in enumerate(each.indices):
                if isinstance(index, Reference) and index.name in loops:
                    link((each.name, axis), loops[index.name].span.start)
                elif not isinstance(index, Range) or (index.ends and not _is_one(index.ends[0])):
                    link((each.name, axis), BY_NUMBER)
                elif not any(isinstance(earlier, Range) for earlier in each.indices[:axis]):
                    link((each.name, axis), ("statement", number))
    return links


def _runs_over_rows(loop: Loop) -> bool:
    """A loop from 3 names a row. One from N1 + 1 follows the data's own counts."""
    return loop.last is not None and (_is_one(loop.first) or not isinstance(loop.first, Number))


def _is_one(expression: Expression) -> bool:
    return isinstance(expression, Number) and expression.value == 1
