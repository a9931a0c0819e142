"""Networks of real Open vSwitch switches that touch nothing else on the machine."""
