"""Random multilayer networks, after the generator MNTG of Mouhoub's thesis (chapter 4).

A graph comes from `random_graph` or `Graph.of`. A mode gives its nodes functions. Equal seeds and arguments
give equal networks.
"""

from stackweave.network.generators.graph import Graph, pruned
from stackweave.network.generators.hosts import add_hosts
from stackweave.network.generators.models import random_graph
from stackweave.network.generators.modes import mono_random, multi_random, multi_real

__all__ = ["Graph", "add_hosts", "mono_random", "multi_random", "multi_real", "pruned", "random_graph"]
