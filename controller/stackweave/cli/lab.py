import os
from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated

import typer

from stackweave.cli._choices import with_choices
from stackweave.cli._options import SWITCHES, Net
from stackweave.cli._output import complain, counted, warn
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
from stackweave.daemon.listeners import DEFAULT_API, DEFAULT_LISTEN, LOOPBACK, Endpoint, address_of
from stackweave.errors import InputError
from stackweave.flows.choices import Choices

PANEL = SWITCHES


@with_choices
def command(
    net: Net,
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[-- COMMAND...]", help="Run this command instead of Mininet's prompt."),
    ] = None,
    framework: Framework = FrameworkName.OS_KEN,
    listen: Listen = DEFAULT_LISTEN,
    api: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Also serve the REST API at this address outside the lab."),
    ] = None,
    state: State = None,
    token_file: TokenFile = None,
    damping: Damping = HALF_LIFE,
    controllers: Annotated[
        int,
        typer.Option(
            min=1,
            max=9,
            metavar="N",
            help="Run this many controllers with a private etcd, and show a takeover.",
        ),
    ] = 1,
    learn: Learn = False,
    hosts_per_port: HostsPerPort = Choices.hosts_per_port,
    tls_cert: TlsCert = None,
    tls_key: Key = None,
    tls_ca: TlsCa = None,
    api_cert: ApiCert = None,
    api_key: Key = None,
    quiet: Quiet = True,
    *,
    choices: Choices,
) -> None:
    """Start Mininet, a private Open vSwitch and the controller, and open Mininet's prompt. Needs root.

    COMMAND runs once the switches are programmed, and its exit status becomes the lab's. It can use
    `ip netns exec HOST ...`, `ovs-vsctl`, `ovs-ofctl`, `ip link` and `$STACKWEAVE_API`. With several
    controllers, `$STACKWEAVE_APIS` and `$STACKWEAVE_PIDS` list them, the active one first.

    Example: `sudo stackweave lab 4in6 -- ip netns exec h1 ping -c 3 10.0.2.2`
    """
    from stackweave.daemon.settings import TOKEN_VARIABLE, read_token, require_token
    from stackweave.daemon.tls import Identity
    from stackweave.lab import ovs
    from stackweave.lab.controller import controlling
    from stackweave.lab.etcd import ETCD_PROGRAMS
    from stackweave.lab.group import controller_group
    from stackweave.lab.isolation import isolated
    from stackweave.lab.names import Names
    from stackweave.lab.requirements import require_lab, require_programs
    from stackweave.network.formats import load
    from stackweave.network.lint import some

    network, choices = load(net), replace(choices, learn=learn, hosts_per_port=hosts_per_port)
    Identity.of(api_cert, api_key, None, "--api")
    if Identity.of(tls_cert, tls_key, tls_ca, "--tls") and not tls_ca:
        raise InputError("the lab's switches need the certificate's authority too", source="--tls-ca")
    files = {
        "tls-cert": tls_cert,
        "tls-key": tls_key,
        "tls-ca": tls_ca,
        "api-cert": api_cert,
        "api-key": api_key,
    }
    # The switches present the controller's own certificate.
    switch_tls = [str(file.resolve()) for file in (tls_key, tls_cert, tls_ca) if file]
    # The lab has no address but loopback, so only the ports carry over.
    switches = Endpoint.parse(listen, "--listen")._replace(host=LOOPBACK)
    rest = Endpoint.parse(api or DEFAULT_API, "--api")
    token = read_token(token_file)
    require_token(rest, token)
    if token:
        os.environ[TOKEN_VARIABLE] = token
    require_lab()
    require_programs(ETCD_PROGRAMS if controllers > 1 else {})
    if min(max(node.max_labels for node in network.nodes), choices.max_labels or 99) > ovs.MAX_LABELS:
        warn(f"Open vSwitch carries {ovs.MAX_LABELS} labels, so the lab caps max_labels at that")
        choices = replace(choices, max_labels=ovs.MAX_LABELS)
    if renamed := Names(network).changed():
        warn(f"in the lab, {some([f'{name} is {new}' for name, new in renamed.items()], 20)}")
    outside = rest.listen() if api else None
    inside = (address_of(outside) if outside else rest)._replace(host=LOOPBACK)

    def work() -> int:
        from stackweave.lab.emulation import emulating

        options = [f"--framework={framework}", f"--damping={damping}", *choices.arguments()]
        options += [f"--{name}={file}" for name, file in files.items() if file] + ["--no-quiet"] * (not quiet)
        kept = [f"--state={state}", "--rewire"] if state else []
        with ExitStack() as cleanup:
            if controllers > 1:
                group = cleanup.enter_context(
                    controller_group(controllers, net, options, switches, inside, outside, kept)
                )
                first = group.controllers[0]
            else:
                group, first = (
                    None,
                    cleanup.enter_context(controlling(net, options + kept, switches, inside, outside)),
                )
            lab = cleanup.enter_context(emulating(network, first, group, switch_tls))
            if words:
                return lab.run(words)
            programmed = counted(len(network.nodes), "switch", "switches")
            complain(f"{programmed} programmed; try `pingall`, or `sh curl $STACKWEAVE_API/status`")
            return lab.prompt()

    raise typer.Exit(isolated(work))
