import logging
import signal
import socket
from dataclasses import replace
from typing import Annotated

import typer

from stackweave.cli import _group_options as group
from stackweave.cli._choices import with_choices
from stackweave.cli._options import SWITCHES
from stackweave.cli._serving import (
    ApiCert,
    Damping,
    Framework,
    FrameworkName,
    HostsPerPort,
    Key,
    Learn,
    Listen,
    Quiet,
    State,
    TlsCa,
    TlsCert,
    TokenFile,
)
from stackweave.control.observe.damping import HALF_LIFE
from stackweave.daemon.listeners import DEFAULT_API, DEFAULT_LISTEN, Endpoint
from stackweave.flows.choices import Choices

PANEL = SWITCHES


@with_choices
def command(
    net: Annotated[
        str | None,
        typer.Argument(
            metavar="[NET]",
            help="A network file or an example. If omitted, the network is learnt from the switches.",
        ),
    ] = None,
    framework: Framework = FrameworkName.OS_KEN,
    listen: Listen = DEFAULT_LISTEN,
    api: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the REST API listens.")] = DEFAULT_API,
    state: State = None,
    token_file: TokenFile = None,
    damping: Damping = HALF_LIFE,
    learn: Learn = False,
    hosts_per_port: HostsPerPort = Choices.hosts_per_port,
    tls_cert: TlsCert = None,
    tls_key: Key = None,
    tls_ca: TlsCa = None,
    api_cert: ApiCert = None,
    api_key: Key = None,
    etcd: group.Etcd = None,
    etcd_prefix: group.Prefix = group.PREFIX,
    etcd_lease: group.Lease = group.LEASE,
    etcd_ca: group.Authority = None,
    etcd_cert: group.Certificate = None,
    etcd_key: group.Key = None,
    etcd_user: group.User = None,
    etcd_password_file: group.PasswordFile = None,
    advertise: group.Advertise = None,
    rewire: Annotated[bool, typer.Option(hidden=True, help="Ignore the stored network and ports.")] = False,
    api_fd: Annotated[int | None, typer.Option(hidden=True, help="An inherited socket to serve too.")] = None,
    quiet: Quiet = False,
    *,
    choices: Choices,
) -> None:
    """Run the controller: install the rules on each switch that connects, and serve the REST API.

    With no NET, it learns the switches, links and hosts.

    SIGHUP reloads NET. When the controller stops, the switches keep their rules.

    Example: `stackweave run geant --listen 127.0.0.1:6653 --api 127.0.0.1:8181`
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until NET is read, there is nothing to reload.
    choices = replace(choices, learn=learn or net is None, hosts_per_port=hosts_per_port)
    switches, rest = Endpoint.parse(listen, "--listen"), Endpoint.parse(api, "--api")
    if framework is FrameworkName.RYU:
        from stackweave.openflow.ryu_manager import prepare_ryu

        prepare_ryu()
    from stackweave.daemon.settings import Settings, read_token, require_token
    from stackweave.daemon.tls import Identity

    identities = (
        Identity.of(tls_cert, tls_key, tls_ca, "--tls"),
        Identity.of(api_cert, api_key, None, "--api"),
    )
    joined = group.group_settings(
        etcd, etcd_prefix, etcd_lease, etcd_ca, etcd_cert, etcd_key, etcd_user, etcd_password_file, advertise
    )
    settings = Settings(state, read_token(token_file), damping, *identities, rewire, joined)
    require_token(rest, settings.token)
    from stackweave.daemon.service import serve

    logging.basicConfig(format="%(asctime)s stackweave: %(message)s", datefmt="%H:%M:%S", force=True)
    logging.getLogger("stackweave").setLevel(logging.WARNING if quiet else logging.INFO)
    inherited = [] if api_fd is None else [socket.socket(fileno=api_fd)]
    serve(net, choices, switches, [rest.listen(), *inherited], settings)
