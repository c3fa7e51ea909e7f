"""Branches that end together.

An order may put one branch ahead of another, and paths would then have to jump between them. So
the points of a snapshot are taken from last to first, and joined to their neighbours. Where two
large pieces meet, each is stretched over the whole time since they parted.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ctotflow.clouds.neighbours import NEIGHBOURS
from ctotflow.utils.arrays import Floats

LEAST_SHARE = 0.02


class _Piece(NamedTuple):
    """Its points from last to first, and how many each branch had when they met."""

    members: list[int]
    sizes: list[float]


def levelled(
    score: Floats, links: sparse.csr_array, is_linked: np.ndarray
) -> tuple[Floats, list[float]]:
    """The values of ``score`` handed out anew, and the sizes of the branches at the end.

    Args:
        is_linked: Whether each point has a neighbour in the snapshot beside this one. Pieces that
            meet only there run side by side too.
    """
    falling = np.argsort(-score, kind="stable")
    later = sparse.tril(links[falling][:, falling], -1, "csr")
    least, owners = max(NEIGHBOURS, LEAST_SHARE * len(score)), np.arange(len(score))
    pieces: dict[int, _Piece] = {}
    for point, linked in enumerate(np.split(later.indices, later.indptr[1:-1])):
        met = sorted(set(owners[linked].tolist()), key=lambda owner: -len(pieces[owner].members))
        owners[point] = largest = met[0] if met else point
        for other in map(pieces.pop, met[1:]):
            pieces[largest] = _merged(pieces[largest], other, least)
            owners[other.members] = largest
        pieces.setdefault(largest, _Piece([], [1.0])).members.append(point)
    met = sorted(set(owners[is_linked[falling]].tolist()), key=lambda o: -len(pieces[o].members))
    for other in map(pieces.pop, met[1:]):
        pieces[met[0]] = _merged(pieces[met[0]], other, least)
    found = np.empty(len(score))
    for members, _ in pieces.values():
        found[falling[members]] = score[falling[np.sort(members)]]
    return found, sorted(
        max(pieces.values(), key=lambda piece: len(piece.members)).sizes, reverse=True
    )


def _merged(large: _Piece, small: _Piece, least: float) -> _Piece:
    parts, members = (large, small), np.r_[large.members, small.members]
    if len(small.members) < least:
        turns, sizes = np.r_[np.sort(large.members), np.sort(small.members)], large.sizes
    else:
        turns = np.concatenate([(np.arange(len(own)) + 0.5) / len(own) for own, _ in parts])
        sizes = [size * len(own) / sum(each) for own, each in parts for size in each]
    return _Piece(members[np.argsort(turns, kind="stable")].tolist(), sizes)
