"""Stack-Vector: Bellman-Ford over (node, stack), by messages (Mouhoub's thesis, 2.3.2).

A node says with which stack it can reach a destination. Each neighbour upstream undoes its own functions on
that stack, to learn which stacks it can accept in turn.
"""

from stackweave.simulation.parts.stacks import Equipment, Key, Row, StackTable, Vector
from stackweave.simulation.process import Parameters, Process


class StackVector(Process):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters, equipment: Equipment) -> None:
        super().__init__(me, links, parameters)
        self.equipment = equipment
        self.table = StackTable()

    def start(self) -> None:
        for protocol in self.equipment.accepts:
            self.table.keep(Key(self.me, protocol, (protocol,)), Row(0, None, None))

    def receive(self, sender: int, message: Vector) -> None:
        self.table.learn(self.equipment, sender, message)

    def settle(self) -> None:
        upstream = [neighbour for neighbour in self.links if neighbour in self.equipment.upstream]
        for key, weight in self.table.changed.items():
            self.post(upstream, Vector(key, weight), len(key.stack))
        self.table.changed.clear()

    def memory(self) -> int:
        return len(self.table)

    def paths_seen(self) -> tuple[int, int]:
        """The paths that this node has explored, and those that it has compared."""
        return self.table.explored, self.table.compared
