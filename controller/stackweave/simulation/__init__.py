"""The distributed protocols, on a message simulator. The controller imports none of this.

`experiment.simulate` runs one protocol on a network and reports its cost. `engine` carries the messages
between the `process`es in `protocols`, and `verdict` compares their final tables with the central engines.
"""
