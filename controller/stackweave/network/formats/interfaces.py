"""Port numbers for interfaces that a file knows by name, such as `Gi0/1` or `eth2`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import count

from stackweave.network.lint import some

Interface = tuple[str, str]
"""A device's name, and the name or number of one of its interfaces."""

USUAL_NAME = (
    r"(?i:(?:eth?|en[ops]|swp|e|fa|gig?|te|twe|fo|hu|[a-z]*ethernet|[a-z]+gige|[gx]e-|et-|port) ?"
    r"[0-9][0-9ps/:._-]{0,20}(?<=[0-9]))"
)
"""A pattern for the names that common switches give their interfaces."""
_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_LAST_NUMBER = re.compile(r"(?<![0-9])[0-9]{1,9}$")
_KIND = re.compile(r"([a-z]*)\s*(.*)", re.S)


def port_numbers(interfaces: Iterable[Interface], notes: list[str]) -> dict[Interface, str]:
    """Assign port numbers.

    A name gets the number that it ends in, or the lowest free one if that is 0 or not unique.
    """
    devices: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for device, name in interfaces:
        devices[device][name] = None
    ports = {
        (device, name): port for device, names in devices.items() for name, port in _numbered(names).items()
    }
    if named := [
        f"{device} {name} is port {port}"
        for (device, name), port in ports.items()
        if not _NUMBER.fullmatch(name)
    ]:
        notes.append(
            f"interface names are dropped, and {some(named, 3)}; "
            "compare `stackweave check --wiring` with the switches' OpenFlow port numbers"
        )
    return ports


def _numbered(names: Iterable[str]) -> dict[str, str]:
    given = {name: re.sub(r"^0+(?=[0-9])|\.0+$", "", name) for name in names if _NUMBER.fullmatch(name)}
    spellings = _shortest_spellings([name for name in names if name not in given])
    endings = {
        name: str(int(match[0])) if (match := _LAST_NUMBER.search(name)) else "0"
        for name in spellings.values()
    }
    uses = Counter([*given.values(), *endings.values()])
    ports = {name: ending for name, ending in endings.items() if ending != "0" and uses[ending] == 1}
    taken = {*given.values(), *ports.values()}
    free = (port for port in map(str, count(1)) if port not in taken)
    for name in sorted(endings.keys() - ports.keys(), key=_natural):
        ports[name] = next(free)
    return given | {name: ports[spelling] for name, spelling in spellings.items()}


def _shortest_spellings(names: list[str]) -> dict[str, str]:
    """Map each name to its shortest spelling: `Gi0/1`, `gig 0/1` and `GigabitEthernet0/1` are one interface."""
    parts = {name: match.groups() for name in names if (match := _KIND.fullmatch(name.lower()))}
    known = set(parts.values())
    spellings = {}
    for name, (kind, place) in parts.items():
        shorter = (kind[:size] for size in range(1, min(len(kind), 30)) if (kind[:size], place) in known)
        spellings[name] = (next(shorter, kind) if place else kind) + place
    return spellings


def _natural(name: str) -> str:
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(10), name)
