import json
from typing import Annotated
from urllib.parse import quote

import typer

from stackweave.cli._client import CONTROLLER, Api, Client
from stackweave.cli._options import Json
from stackweave.cli._output import print_json, print_table
from stackweave.cli._serving import TokenFile
from stackweave.daemon.listeners import DEFAULT_API

PANEL = CONTROLLER


def command(
    switch: Annotated[str, typer.Argument(help="The node's name.", metavar="SWITCH", show_default=False)],
    api: Api = DEFAULT_API,
    token_file: TokenFile = None,
    as_json: Json = False,
) -> None:
    """Ask a running controller what a switch accepts, and print the `profile` to paste into the network file.

    Each table, match, action and group that Stackweave uses is tried with a rule that touches no traffic and is
    removed afterwards. A switch can accept a rule and still drop its packets, so try a ping as well.

    Example: `stackweave inspect dijon`
    """
    client = Client(api, token_file)
    report = client.send("POST", f"switches/{quote(switch, safe='')}/inspection", {})
    if not (isinstance(report, dict) and "findings" in report):
        raise client.not_a_controller()
    if as_json:
        print_json(report)
        return
    rows = [
        [each["kind"], each["name"], "accepted" if each["accepted"] else f"refused: {each['error']}"]
        for each in report["findings"]
    ]
    print_table(["kind", "tried", "answer"], rows)
    print()
    for note in report["notes"]:
        print(f"# {note}")
    profile = report["profile"]
    print(f"profile: {profile if isinstance(profile, str) else json.dumps(profile).replace(chr(34), '')}")
