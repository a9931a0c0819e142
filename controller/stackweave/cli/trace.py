from enum import StrEnum
from itertools import zip_longest
from typing import Annotated, Any

import typer

from stackweave.cli._client import CONTROLLER, Api, Client
from stackweave.cli._options import Json
from stackweave.cli._output import counted, print_json, print_table
from stackweave.cli._serving import TokenFile
from stackweave.daemon.listeners import DEFAULT_API
from stackweave.errors import InputError

PANEL = CONTROLLER

_MOST_SECONDS = 900


class Protocol(StrEnum):
    UDP = "udp"
    TCP = "tcp"
    ICMP = "icmp"


def command(
    source: Annotated[str | None, typer.Argument(metavar="SRC", help="A host, or its address.")] = None,
    destination: Annotated[str | None, typer.Argument(metavar="DST", help="A host, or its address.")] = None,
    every: Annotated[
        bool,
        typer.Option("--all", help="Trace every pair of hosts and every policy. With SRC, only from SRC."),
    ] = False,
    size: Annotated[
        int | None,
        typer.Option(metavar="BYTES", help="The IP packet's size.", show_default="full size"),
    ] = None,
    protocol: Annotated[
        Protocol,
        typer.Option(case_sensitive=False, help="The packet's IP protocol, which policies may match."),
    ] = Protocol.UDP,
    port: Annotated[int | None, typer.Option(metavar="N", help="The destination port of tcp or udp.")] = None,
    api: Api = DEFAULT_API,
    token_file: TokenFile = None,
    as_json: Json = False,
) -> None:
    """Send a marked packet through the switches' installed rules, and show where it goes.

    The packet never reaches a host. The exit status is 0 only if it is delivered along its computed path. With
    `--all`, pairs that have no path are counted, and fail only if the switches deliver their packets.

    Example: `stackweave trace h1 h2`
    """
    if (destination is not None) if every else (destination is None):
        raise InputError("give two hosts, as in `stackweave trace h1 h2`, or --all with at most one")
    client, packet = Client(api, token_file), {"size": size, "protocol": protocol, "port": port}
    if not every:
        trace = client.send("POST", "traces", {"source": source, "destination": destination, **packet})
        (print_json if as_json else _tell)(trace)
        raise typer.Exit(0 if trace["matches"] else 1)
    traces = []
    for sender in [source] if source else dict.fromkeys(host["name"] for host in client.get("hosts")):
        traces += (own := client.send("POST", "traces/all", {"source": sender, **packet}, _MOST_SECONDS))
        for trace in () if as_json else filter(_failed, own):
            print(f"{_heading(trace)}: {trace['reason']}", flush=True)
    failed, good = sum(map(_failed, traces)), sum(trace["matches"] for trace in traces)
    if as_json:
        print_json(traces)
    else:
        pathless = f"{len(traces) - good - failed:,} without a path"
        print(
            f"{counted(len(traces), 'trace')}: {good:,} delivered on their paths, {pathless}, {failed:,} failed"
        )
    raise typer.Exit(0 if good and not failed else 1)


def _failed(trace: dict[str, Any]) -> bool:
    return not trace["matches"] and bool(trace["path"] or trace["delivered"] or trace["policy"])


def _heading(trace: dict[str, Any]) -> str:
    packet = " ".join(str(each) for each in (trace["protocol"], trace["port"]) if each)
    policy = f", policy {trace['policy']}" if trace["policy"] else ""
    return f"{trace['source']} -> {trace['destination']} ({packet}, {trace['size']} bytes{policy})"


def _tell(trace: dict[str, Any]) -> None:
    if trace["delivered"]:
        verdict = "delivered along its computed path" if trace["matches"] else "delivered"
    else:
        verdict = f"lost after {trace['last_switch']}" if trace["last_switch"] else "not sent"
    print(f"{_heading(trace)}: {verdict}")
    computed = [hop["to"] for hop in trace["path"]["hops"][:-1]] if trace["path"] else []
    rows = [[due or "-", *_cells(hop)] for due, hop in zip_longest(computed, trace["hops"])]
    if rows:
        print_table(
            ["computed", "seen", "port", "headers (outermost last)", "labels", "ttl", "frame"], rows, 2
        )
    if trace["reason"]:
        print(trace["reason"])


def _cells(hop: dict[str, Any] | None) -> list[object]:
    if not hop:
        return ["-", *[""] * 5]
    labels = " ".join(map(str, hop["labels"])) or "-"
    return [hop["switch"], hop["port"], "/".join(hop["headers"]), labels, hop["ttl"], hop["frame_bytes"]]
