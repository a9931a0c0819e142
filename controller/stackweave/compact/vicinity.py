"""What DCR and AGMaNT choose their routes from."""

from typing import NamedTuple

from stackweave.compact.arrays import Ints, Longs, Rows
from stackweave.compact.balls import Balls, Managers, Rims
from stackweave.compact.domains import Graph
from stackweave.compact.trees import Trees


class Vicinity(NamedTuple):
    """`near` and `near_distance` are the balls by member. `to_landmark[u, r]` is u's distance in tree r.

    `home` and `hashed` are each address's node and colour.
    """

    graph: Graph
    balls: Balls
    rims: Rims
    near: Rows
    near_distance: Longs
    managers: Managers
    trees: Trees
    to_landmark: Longs
    home: Ints
    hashed: Ints
