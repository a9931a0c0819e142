"""The example networks that commands take by name."""

from dataclasses import replace
from importlib.resources import files

from stackweave.network.formats import hub, native
from stackweave.network.functions import Function
from stackweave.network.model import Host, Network

GEANT = "geant"

# The map is real; the roles are invented. The south-east lies behind the MPLS region, which takes only
# IPv6, so IPv4 from its island crosses that region inside two tunnels.
_GEANT_ROLES = {
    "IE IS PT NO FI LV MT MK TR": ["forward ipv4"],
    "UK BE ES SE EE LT IT BG RO": ["forward ipv4", "forward ipv6", "tunnel ipv4 in ipv6"],
    "NL DK DE FR LU CH PL RU CY IL ME RS": ["forward ipv6"],
    "CZ AT HU HR": ["forward mpls", "tunnel ipv6 in mpls"],
    "SK SL GR": ["forward mpls"],
}
_GEANT_HOSTS = {
    "ipv4": {
        "dublin": "IE",
        "lisbon": "PT",
        "helsinki": "FI",
        "riga": "LV",
        "valletta": "MT",
        "ankara": "TR",
    },
    "ipv6": {"amsterdam": "NL", "geneva": "CH", "belgrade": "RS", "podgorica": "ME"},
}


def names() -> list[str]:
    entries = (entry.name for entry in files("stackweave.topologies").iterdir())
    return sorted([GEANT, *(name.removesuffix(".yaml") for name in entries if name.endswith(".yaml"))])


def read(name: str) -> Network:
    if name == GEANT:
        return _geant()
    return native.read((files("stackweave.topologies") / f"{name}.yaml").read_text(encoding="utf-8"))


def _geant() -> Network:
    """GEANT in 2012, with IPv4 islands around an IPv6 core and an MPLS region."""
    plain = hub.read("topozoo/Geant2012")
    functions = {
        name: tuple(function for text in role for function in Function.parse(text))
        for members, role in _GEANT_ROLES.items()
        for name in members.split()
    }
    return Network(
        tuple(replace(node, functions=functions[node.name]) for node in plain.nodes),
        plain.links,
        tuple(
            Host(name, at, protocol) for protocol, sites in _GEANT_HOSTS.items() for name, at in sites.items()
        ),
    )
