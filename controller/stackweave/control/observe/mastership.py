"""OpenFlow's roles: the active controller of a group is each switch's master, and a standby is a slave.

A switch refuses changes from a slave, and refuses to make a master of a controller whose generation id is older
than one that it has seen. So a deposed controller cannot write, even before it knows that it is deposed.
"""

from dataclasses import dataclass
from functools import partial

from stackweave.control.channel import Channel, Connected, Demoted, Disconnected, Request, RoleReply, SetRole
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message
from stackweave.control.observe.switches import Switches
from stackweave.control.problems import Problem
from stackweave.control.role import Role, RoleChanged

_SOON, _RETRY = 0.05, 1.0
_GRACE = 3.0


@dataclass(frozen=True, slots=True)
class BecomeEqual(Request[RoleReply]):
    """An equal is neither master nor slave. It hears and sends packets, and deposes no master."""


@dataclass(frozen=True, slots=True)
class _Replied(Message):
    """`first` is true of the request that a connection starts with."""

    channel: Channel
    request: SetRole | BecomeEqual
    first: bool
    reply: RoleReply


@dataclass(frozen=True, slots=True)
class _RetryDue(Message):
    channel: Channel


class Mastership(Concern):
    """Keeps this controller's role on each switch.

    Role requests take several steps, so each connection runs one at a time.
    """

    def __init__(self, out: Outbox, role: Role, switches: Switches) -> None:
        super().__init__(out)
        self.outranked_by: int | None = None
        """The highest generation id for which a switch has refused this controller's present one."""
        self._role, self._switches = role, switches
        self._asking: set[Channel] = set()

    @handles(Connected)
    def _connected(self, message: Connected) -> None:
        if self._role.grouped:
            self._request(message.channel, first=True)

    @handles(RoleChanged)
    def _role_changed(self, _: RoleChanged) -> None:
        self.outranked_by = None
        for channel in list(self._switches.connected):
            self._request(channel)

    @handles(Demoted)
    def _demoted(self, message: Demoted) -> None:
        if (switch := self._switches.connected.get(message.channel)) and switch.writable:
            if self._role.grouped:
                self._request(message.channel)
            else:
                self.out.close(message.channel, "it takes this controller for a slave")

    @handles(_RetryDue)
    def _retry_due(self, message: _RetryDue) -> None:
        if (switch := self._switches.connected.get(message.channel)) and not switch.writable:
            self._request(message.channel)

    @handles(Disconnected)
    def _disconnected(self, message: Disconnected) -> None:
        if self._role.grouped:
            self._asking.discard(message.channel)
            self.report([], message.channel)
            for channel in self._switches.connected:
                if channel.dpid == message.channel.dpid:
                    self.out.tell(_RetryDue(channel))  # This connection may replace the one that closed.

    @handles(_Replied)
    def _replied(self, message: _Replied) -> None:
        channel, reply = message.channel, message.reply
        self._asking.discard(channel)
        if not (switch := self._switches.connected.get(channel)):
            return
        if (wanted := self._wanted(channel)) != message.request:
            self._request(channel)
            return
        if switch.busy:  # The switch may yet refuse the rest of a change that was sent under the old role.
            self.out.after(_SOON, _RetryDue(channel))
            return
        own = wanted.generation if isinstance(wanted, SetRole) else None
        if reply.master:
            self._switches.permit(channel, True)
            if not message.first:
                self._switches.rejoin(channel)  # Until now, another controller could change it.
        elif isinstance(wanted, BecomeEqual):
            self.out.read_only.discard(channel)  # It may send packets, but still changes no table.
        if not reply.error and reply.master == (own is not None):
            self.report([], channel)
            return
        if own is not None and reply.generation is not None and reply.generation > own:
            self.outranked_by = max(reply.generation, self.outranked_by or 0)
        self.report([self._problem(channel, reply)], channel, after=_GRACE)
        self.out.about(_RETRY, _RetryDue(channel))

    def _wanted(self, channel: Channel) -> SetRole | BecomeEqual:
        if self._switches.served(channel.dpid) is not channel:
            return SetRole(None)  # Two connections of one switch would keep deposing each other.
        return BecomeEqual() if self._role.answers_hosts else SetRole(self._role.generation)

    def _request(self, channel: Channel, first: bool = False) -> None:
        was_master = self._switches.connected[channel].writable
        self._switches.permit(channel, False)
        if channel not in self._asking:
            self._asking.add(channel)
            request = self._wanted(channel)
            self.out.send(channel, request, partial(_Replied, channel, request, first))
        if was_master and not first:
            self._switches.rejoin(channel)

    def _problem(self, channel: Channel, reply: RoleReply) -> Problem:
        name = self._switches.name_of(channel)
        place = name or f"{channel.dpid:016x}"
        if reply.error:
            text = f"{place} refuses OpenFlow's roles ({reply.error}), so it gets no rules"
            remedy = "Use a switch that has roles, or run one controller without --etcd."
        else:
            text = (
                f"{place} has a master with the later generation id {reply.generation}, so it gets no rules"
            )
            remedy = "Disconnect it from the controllers that are not in this group, and restart this one."
        return Problem("not-master", place, text, remedy, switches=(name,) if name else ())
