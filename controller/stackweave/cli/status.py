import typer

from stackweave.cli._client import CONTROLLER, Api, Client
from stackweave.cli._options import Json
from stackweave.cli._output import counted, print_json
from stackweave.cli._serving import TokenFile
from stackweave.daemon.listeners import DEFAULT_API

PANEL = CONTROLLER


def command(api: Api = DEFAULT_API, token_file: TokenFile = None, as_json: Json = False) -> None:
    """Ask a running controller whether the network is healthy, and list each problem with its remedy.

    The exit status is 0 only if the network is healthy.

    Example: `stackweave status --api 127.0.0.1:8181`
    """
    client = Client(api, token_file)
    status = client.get("status")
    if not (isinstance(status, dict) and "healthy" in status):
        raise client.not_a_controller()
    if as_json:
        print_json(status)
    else:
        verdict = "healthy" if status["healthy"] else counted(len(status["problems"]), "problem")
        connected = (
            f"{status['connected']:,} of {counted(status['switches'], 'switch', 'switches')} connected"
        )
        print(f"{verdict}: {connected}, {'converged' if status['converged'] else 'not converged'}")
        if active := status.get("active_controller"):
            print("role: active" if status["role"] == "active" else f"role: standby for {active}")
        elif status.get("role") == "standby":
            print("role: standby, and no controller is known to be active")
        for problem in status["problems"]:
            print(f"{problem['kind']}: {problem['message']}\n    {problem['remedy']}")
    raise typer.Exit(0 if status["healthy"] else 1)
