"""Policies as steps: each one's path, its bandwidth, its list of segments, and the backups of its hops."""

from stackweave.flows.planning.policies.placing import Policies

__all__ = ["Policies"]
