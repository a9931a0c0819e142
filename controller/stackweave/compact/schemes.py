"""The schemes. Each picks landmarks, balls and colours, and says which route a manager stores."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pkgutil import resolve_name

import numpy as np

from stackweave.compact.agmant import plan_agmant
from stackweave.compact.anchors import Anchors
from stackweave.compact.arrays import NONE, Floats, Ints, Rows, ints, no_rows, rows_of
from stackweave.compact.balls import by_member, colourful_balls, cover, nearest_managers, open_balls
from stackweave.compact.budget import buy, market_of, prices
from stackweave.compact.dcr import plan_dcr
from stackweave.compact.directory import Waypoints, blank_directory, lay_routes
from stackweave.compact.domains import Domain
from stackweave.compact.hashing import Hash, split_addresses, with_patterns
from stackweave.compact.options import CATALOGUE, Options
from stackweave.compact.tables import Tables, known
from stackweave.compact.trees import Trees, grow_trees, nearest_roots, parents, preorder
from stackweave.compact.vicinity import Vicinity
from stackweave.network.model import Network
from stackweave.paths.memory import reserve

_BYTES_AN_ENTRY = 40
_SHARE = 4


@dataclass(frozen=True)
class Setting:
    """`preference` has the nodes in the order in which they become landmarks, and `room` their free rules.

    Where the domain has anchors, these decide the landmarks and the colours. `earlier` are its previous anchors.
    """

    domain: Domain
    options: Options
    preference: Ints
    random: np.random.Generator
    room: Floats
    earlier: Sequence[Anchors]

    def landmark_count(self, default: float | None = None) -> int:
        size = self.domain.size
        return min(self.options.landmarks or math.ceil(default or math.sqrt(size)), size)

    def landmarks(self, preference: Ints | None = None, default: float | None = None) -> Ints:
        if kept := self.domain.anchors:
            return ints(np.flatnonzero(kept.is_landmark[self.domain.number]))
        order = self.preference if preference is None else preference
        return ints(np.sort(order[: self.landmark_count(default)]))

    def hash(self, colours: int, most: int) -> Hash:
        addresses = [destination.address for destination in self.domain.destinations]
        if kept := self.domain.anchors:
            return with_patterns(addresses, kept.patterns)
        return split_addresses(addresses, min(colours, most, len(addresses)))

    def deal(self, nodes: Ints, colours: int) -> Ints:
        """Assign colours to `nodes` in rotation, so that every colour is used. Other nodes get NONE."""
        if kept := self.domain.anchors:
            return kept.colour[self.domain.number]
        colour = np.full(self.domain.size, NONE, np.int32)
        dealt = self.random.permutation(nodes) if self.options.colouring == "random" else nodes
        colour[dealt] = np.arange(len(nodes)) % colours
        return colour

    def anchors(self, outline: "Outline", price: Floats | None = None) -> Anchors:
        domain = self.domain
        if domain.anchors:
            return domain.anchors
        # Nodes with no address get the last labels, so that they do not break up a subtree's run of labels.
        order = preorder(domain.graph, outline.forest)
        label = ints(np.argsort(order[np.argsort(domain.addresses[order] == 0, kind="stable")]))
        return Anchors(
            self.options,
            domain.protocol,
            {domain.name(node): node for node in range(domain.size)},
            outline.colour,
            np.isin(np.arange(domain.size), outline.landmarks),
            label,
            np.zeros(domain.size) if price is None else price,
            np.zeros(domain.size),
            outline.hash.patterns,
            len(domain.home),
            len(domain.link),
            domain.drained,
        ).versioned(self.earlier)


def build_tables(
    network: Network, domain: Domain, options: Options, room: Floats, earlier: Sequence[Anchors]
) -> Tables:
    random = np.random.default_rng([options.seed, domain.size])
    nodes = [network.nodes[switch] for switch in domain.switch.tolist()]
    preference = list(range(domain.size))
    if options.landmark_choice == "random":
        random.shuffle(preference)
    elif options.landmark_choice == "capacity":
        preference.sort(key=lambda u: -(nodes[u].max_flows or math.inf))
    elif options.landmark_choice == "name":
        # Shorter names first, so that numbers are in their own order.
        preference.sort(key=lambda u: (len(nodes[u].name), nodes[u].name))
    preference.sort(key=lambda u: nodes[u].name in domain.drained)
    build: Callable[[Setting], Tables] = resolve_name(f"{__package__}.{CATALOGUE[options.scheme].builder}")
    return build(Setting(domain, options, ints(preference), random, room, earlier))


def default_colours(size: int) -> int:
    """Balls and directories balance near sqrt(n)/2, and address bits split most evenly in powers of two."""
    return 1 << max(0, round(math.log2(math.sqrt(size) / 2)))


def coloured(setting: Setting) -> Tables:
    """DCR, DCR7 and AGMaNT: every node manages a colour, and every ball holds all colours and a landmark."""
    domain, scheme = setting.domain, setting.options.scheme
    graph, size = domain.graph, domain.size
    hash_ = setting.hash(setting.options.colours or default_colours(size), size)
    colours = len(hash_.patterns)
    reserve(
        _BYTES_AN_ENTRY * size * (colours + len(domain.home) // colours + setting.landmark_count()),
        f"{scheme} with {colours:,} colours",
        f"try about {default_colours(size):,} colours and as many landmarks",
    )
    colour = setting.deal(ints(np.arange(size)), colours)
    if setting.options.landmarks or domain.anchors:
        landmarks = setting.landmarks()
        balls = colourful_balls(graph, colour, np.isin(np.arange(size), landmarks))
    else:
        # Where the preferred nodes are bunched together, a few more landmarks cost less than larger balls.
        balls = colourful_balls(graph, colour, np.ones(size, np.bool_))
        count = setting.landmark_count(size / colours if scheme == "agmant" else None)
        landmarks = cover(balls, setting.preference, count)
    to_landmark = np.empty((size, len(landmarks)), np.int64)
    trees = grow_trees(graph, landmarks, to_landmark)
    near, near_distance = by_member(balls)
    managers = nearest_managers(balls, colour)
    around = Vicinity(
        graph,
        balls,
        balls.rims(),
        near,
        near_distance,
        managers,
        trees,
        to_landmark,
        domain.home,
        hash_.colour,
    )
    _, forest, nearest = nearest_roots(graph, landmarks)
    plans: dict[str, Callable[[Rows], Waypoints]] = {
        "dcr": lambda directory: plan_dcr(around, directory),
        "dcr7": lambda directory: through(nearest[domain.home[directory.keys()]]),
        "agmant": lambda directory: plan_agmant(around, directory),
    }
    outline = Outline(landmarks, colour, hash_, near, near, trees, managers.arc, forest)
    tables = finish(setting, outline, trees, plans[scheme])
    if scheme != "agmant":
        return tables
    # AGMaNT keeps balls and landmarks in separate tables, so a landmark in the ball counts twice.
    twice = np.bincount(near.node[trees.row[near.keys()] != NONE], minlength=size)
    return replace(tables, entries=tables.entries + twice)


def lo(setting: Setting) -> Tables:
    """Landmarks know every destination, and every other node sends what it does not know to its landmark."""
    domain, landmarks = setting.domain, setting.landmarks()
    balls, forest, _ = landmark_balls(domain, landmarks)
    outline = Outline(
        landmarks,
        setting.deal(landmarks, 1),
        setting.hash(1, 1),
        balls,
        balls,
        no_trees(domain),
        forest[None],
        forest,
    )
    tables = finish(setting, outline, grow_trees(domain.graph, landmarks), lambda rows: through(rows.node))
    # A landmark on the path looks the address up again, and needs no signpost.
    return replace(tables, signposts=tables.signposts.only(tables.colour[tables.signposts.node] == NONE))


def hdlbr(setting: Setting) -> Tables:
    """The landmarks share the directory, and a node also knows those that have it in their ball."""
    domain, landmarks = setting.domain, setting.landmarks()
    balls, forest, nearest = landmark_balls(domain, landmarks)
    trees = grow_trees(domain.graph, landmarks)
    hash_, colour, managers = landmark_managers(setting, landmarks)
    direct = _with_inverse(domain, balls)
    outline = Outline(
        landmarks, colour, hash_, balls, direct, trees, trees.toward[trees.row[managers]], forest
    )
    return finish(setting, outline, trees, lambda rows: through(nearest[domain.home[rows.keys()]]))


def cluster(setting: Setting) -> Tables:
    """The landmarks are the nodes nearest to one centre. They share the directory, and use its tree alone."""
    domain, graph = setting.domain, setting.domain.graph
    # The thesis's centre is the node of highest degree, however it breaks ties around it.
    centre = setting.preference[:1] if setting.options.landmark_choice == "capacity" else ints([0])
    depth = np.empty((domain.size, 1), np.int64)
    tree = grow_trees(graph, centre, depth)
    by_depth = setting.preference[np.argsort(depth[setting.preference, 0], kind="stable")]
    landmarks = setting.landmarks(by_depth)
    balls, forest, _ = landmark_balls(domain, landmarks)
    hash_, colour, managers = landmark_managers(setting, landmarks)
    up = tree.toward[0]
    parent, climbs = parents(graph, up), np.zeros(domain.size, np.bool_)
    # After a change, other nodes can lie above a landmark that was kept. They must not send its packets back.
    for node in landmarks.tolist():
        while node != NONE and not climbs[node]:
            climbs[node], node = True, parent[node]
    to_manager = np.tile(np.where(climbs, up, forest), (len(managers), 1))
    for c, node in enumerate(managers.tolist()):
        to_manager[c, node] = NONE
        while parent[node] != NONE:
            to_manager[c, parent[node]] = graph.back[up[node]]
            node = parent[node]
    outline = Outline(landmarks, colour, hash_, balls, balls, no_trees(domain), to_manager, up)
    tables = finish(setting, outline, tree, lambda rows: through(np.full_like(rows.node, centre[0])))
    # The thesis counts an entry for the parent in the tree and, at a landmark, one for every landmark.
    return replace(tables, entries=tables.entries + 1 + len(landmarks) * (forest == NONE))


def shortest(setting: Setting) -> Tables:
    domain, size = setting.domain, setting.domain.size
    trees = grow_trees(domain.graph, ints(np.unique(domain.home)))
    itself, nowhere = ints(np.arange(size)), np.full(size, NONE, np.int32)
    balls = rows_of(itself, itself, nowhere, size)
    outline = Outline(ints([]), nowhere, setting.hash(1, 1), balls, balls, trees, nowhere[None], nowhere)
    return replace(without_directory(setting, outline), entries=known(trees, balls, domain.addresses))


def budget(setting: Setting) -> Tables:
    """A few landmarks share the addresses, and every node spends its room on the addresses that gain most."""
    domain, room = setting.domain, setting.room
    count = setting.options.colours or _managers_needed(len(domain.home), room[setting.preference])
    landmarks = setting.landmarks(default=max(count, math.sqrt(domain.size) / 2))
    balls, forest, _ = landmark_balls(domain, landmarks)
    hash_, colour, managers = landmark_managers(
        replace(setting, options=replace(setting.options, colours=count)), landmarks
    )
    to_manager = grow_trees(domain.graph, managers).toward
    outline = Outline(landmarks, colour, hash_, balls, balls, no_trees(domain), to_manager, forest)
    spare = (
        room
        - known(outline.trees, balls, domain.addresses)
        - np.minimum(len(managers), 1 + _detours(to_manager))
    )
    market = market_of(domain, hash_.colour, balls, to_manager)
    price = domain.anchors.price[domain.number] if domain.anchors else prices(market, spare, setting.random)
    tables = without_directory(setting, outline, price)
    cutoff = tables.anchors.cutoff.copy()
    extras, cutoff[domain.number] = buy(market, price, cutoff[domain.number], spare)
    entries = tables.entries + np.bincount(extras.node, minlength=domain.size)
    return replace(tables, extras=extras, entries=entries, anchors=replace(tables.anchors, cutoff=cutoff))


def _managers_needed(addresses: int, room: Floats) -> int:
    """The fewest managers, as a power of two, whose share of the addresses takes only a small part of their
    `room`.
    """
    count = 1
    while (
        2 * count <= len(room)
        and 2 * count * count <= addresses
        and addresses / count > room[:count].min() / _SHARE
    ):
        count *= 2
    return count


def _detours(to_manager: Ints) -> Ints:
    """For each node, how many colours do not take its median arc. It needs no more rules beside its default."""
    return ints((to_manager != np.sort(to_manager, axis=0)[len(to_manager) // 2]).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Outline:
    """Tables without their directory. Labels follow the subtrees of `forest`, an arc for each node."""

    landmarks: Ints
    colour: Ints
    hash: Hash
    balls: Rows
    direct: Rows
    trees: Trees
    to_manager: Ints
    forest: Ints


def finish(
    setting: Setting, outline: Outline, branches: Trees, planner: Callable[[Rows], Waypoints]
) -> Tables:
    """Fill the directory with `planner`'s routes, which come down the trees in `branches`."""
    domain = setting.domain
    blank = blank_directory(domain, outline.colour, outline.hash.colour, outline.trees, outline.direct)
    plan = planner(blank)
    directory, signposts, approaches = lay_routes(domain, blank, plan, branches, outline.direct)
    tables = without_directory(setting, outline)
    return replace(
        tables,
        signposts=signposts,
        approaches=approaches,
        directory=directory,
        waypoint=plan.waypoint,
        entries=tables.entries + np.bincount(directory.node, minlength=domain.size),
    )


def without_directory(setting: Setting, outline: Outline, price: Floats | None = None) -> Tables:
    domain = setting.domain
    return Tables(
        domain=domain,
        landmarks=outline.landmarks,
        colour=outline.colour,
        hash=outline.hash,
        balls=outline.balls,
        trees=outline.trees,
        direct=outline.direct,
        extras=no_rows(len(domain.home)),
        signposts=no_rows(domain.size),
        approaches=no_rows(domain.size),
        directory=no_rows(len(domain.home)),
        waypoint=ints([]),
        to_manager=outline.to_manager,
        to_routers=grow_trees(
            domain.graph, ints(np.unique(domain.home[[bool(d.routes) for d in domain.destinations]]))
        ),
        # The papers' destinations are nodes, so a node with no address still counts as an entry.
        entries=known(outline.trees, outline.direct, np.maximum(domain.addresses, 1)),
        anchors=setting.anchors(outline, price),
    )


def through(landmarks: Ints) -> Waypoints:
    return Waypoints(landmarks, landmarks)


def no_trees(domain: Domain) -> Trees:
    return grow_trees(domain.graph, ints([]))


def landmark_balls(domain: Domain, landmarks: Ints) -> tuple[Rows, Ints, Ints]:
    """Each node's ball (its landmark and all strictly nearer nodes), its arc toward that landmark, and the
    landmark.
    """
    radius, forest, nearest = nearest_roots(domain.graph, landmarks)
    inner = open_balls(domain.graph, radius)
    others = ints(np.flatnonzero(forest != NONE))
    keys = np.concatenate((inner.member, nearest[others]))
    nodes, arcs = np.concatenate((inner.owners(), others)), np.concatenate((inner.arc, forest[others]))
    return rows_of(keys, nodes, arcs, domain.size), forest, nearest


def landmark_managers(setting: Setting, landmarks: Ints) -> tuple[Hash, Ints, Ints]:
    """Give each landmark its own colour, while colours last.

    Returns the hash, the colours and each colour's manager.
    """
    hash_ = setting.hash(setting.options.colours or len(landmarks), len(landmarks))
    colour = setting.deal(landmarks[: len(hash_.patterns)], len(hash_.patterns))
    managers = ints(np.flatnonzero(colour != NONE))
    return hash_, colour, managers[np.argsort(colour[managers])]


def _with_inverse(domain: Domain, balls: Rows) -> Rows:
    """Add, at each member of a ball, an entry for the ball's owner: the last arc of the path, reversed."""
    size, graph = domain.size, domain.graph
    members, owners = balls.keys(), balls.node
    codes = members.astype(np.int64) * size + owners
    moving = np.flatnonzero(balls.arc != NONE)
    last = balls.arc[moving]
    walking = np.flatnonzero(graph.head[last] != members[moving])
    while len(walking):
        goal = members[moving[walking]]
        last[walking] = balls.arc[
            np.searchsorted(codes, goal.astype(np.int64) * size + graph.head[last[walking]])
        ]
        walking = walking[graph.head[last[walking]] != goal]
    inverse = owners[moving].astype(np.int64) * size + members[moving]
    codes, first = np.unique(np.concatenate((codes, inverse)), return_index=True)
    arcs = np.concatenate((balls.arc, graph.back[last]))[first]
    return rows_of(ints(codes // size), ints(codes % size), arcs, size)
