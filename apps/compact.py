"""Stackweave's compact routing, for a Ryu manager. docs/compact.md has the details.

STACKWEAVE_NETWORK=net.yaml STACKWEAVE_MODE=agmant ryu-manager apps/compact.py
"""

from stackweave.openflow import app


class Compact(app.StackweaveApp):
    """DCR, unless STACKWEAVE_MODE names another scheme or `auto`."""

    MODE = "dcr"
