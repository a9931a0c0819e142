"""Stackweave's multilayer mode, for a Ryu manager. docs/switches.md has the details.

ryu-manager apps/multilayer.py
STACKWEAVE_NETWORK=net.yaml ryu-manager apps/multilayer.py ryu.app.ofctl_rest
"""

from stackweave.openflow import app


class Multilayer(app.StackweaveApp):
    """A manager loads only the classes that a file itself defines."""
