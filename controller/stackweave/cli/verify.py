from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stackweave.cli._choices import open_program, with_choices
from stackweave.cli._options import SWITCHES, Json, Net
from stackweave.cli._output import counted, print_json, warn
from stackweave.flows.choices import Choices
from stackweave.flows.wires import wire_named
from stackweave.network.lint import some

if TYPE_CHECKING:
    from stackweave.flows.checking.failures import Failure
    from stackweave.flows.verify import Report

PANEL = SWITCHES


@with_choices
def command(
    net: Net,
    failures: Annotated[
        int,
        typer.Option(min=0, max=1, metavar="0|1", help="With 1, also fail each link and each node in turn."),
    ] = 0,
    as_json: Json = False,
    *,
    choices: Choices,
) -> None:
    """Check the rules offline for every pair of hosts, and report loops, black holes and wrong paths.

    `--failures 1` gives the share of traffic that the switches protect by themselves. The check then also fails
    if one failure leaves two surviving hosts without a path.

    Example: `stackweave verify geant --failures 1`
    """
    from stackweave.flows.checking.failures import protected_shares, single_failures
    from stackweave.flows.modes import router_for
    from stackweave.flows.verify import verify

    program = open_program(net, choices)
    report = verify(program)
    for warning in report.warnings:
        warn(warning)
    if not report.pairs:
        warn("the network has fewer than two hosts, so there is nothing to walk")
    tried = list(single_failures(program, lambda rest: router_for(rest, choices))) if failures else []
    ok = not report.problems and not any(failure.lost or failure.loops for failure in tried)
    if as_json:
        document: dict[str, Any] = {"ok": ok, **asdict(report)}
        if failures:
            document |= {
                "failures": list(map(asdict, tried)),
                "protected": {kind: share.to_json() for kind, share in protected_shares(tried).items()},
                "unprotected": list(map(asdict, program.unprotected)),
            }
        print_json(document)
    else:
        _tell(report, wire_named(choices.wire).real_headers)
        if failures:
            nested = report.most_labels > 1 or (program.services and report.tunnelled)
            _tell_failures(tried, bool(choices.protect and nested))
    raise typer.Exit(0 if ok else 1)


def _tell(report: "Report", native: bool) -> None:
    limits = f" in a row and {counted(report.most_recirculations, 'recirculation')} a visit"
    for problem in report.problems:
        ends = " -> ".join(filter(None, (problem.source, problem.destination)))
        print(f"{problem.kind}: {ends}: {problem.detail}")
    print(
        f"{counted(report.pairs, 'host pair')}: {report.delivered:,} delivered on their paths, "
        f"{report.no_path:,} without a path, {counted(len(report.problems), 'problem')}; "
        f"at most {counted(report.most_labels, 'label')}{limits if native else ''}"
    )
    if report.tunnelled and not (native or report.most_labels):
        print(f"{counted(report.tunnelled, 'pair')} through tunnels")
    if report.not_carried:
        print(f"{counted(report.not_carried, 'pair')} with a path need a translation; see --wire native")


def _tell_failures(tried: "list[Failure]", nested: bool) -> None:
    """With `nested` labels or headers, a switch inside a tunnel does not know its packets' destination."""
    from stackweave.flows.checking.failures import protected_shares

    for failure in tried:
        place = f"{failure.kind} {' - '.join(failure.at)}"
        if failure.hosts:
            print(f"{place}: takes down {some(failure.hosts)}")
        stranded = set(failure.stranded)
        for what, pairs, most in (
            ("loop", failure.loops, len(failure.loops)),
            ("no path", failure.lost, len(failure.lost)),
            (
                "no backup, so the controller reroutes",
                [p for p in failure.interrupted if p not in stranded],
                3,
            ),
            ("no backup can exist, so the controller reroutes", failure.stranded, 3),
        ):
            if pairs:
                print(f"{place}: {what}: {some([f'{a} -> {b}' for a, b in pairs], most)}")
    for kind, share in protected_shares(tried).items():
        if share.could:
            print(
                f"{kind} failures: {share.protected / share.could:.1%} protected "
                f"({share.protected:,} of the {share.could:,} times that one hits a pair that has another path)"
            )
        if impossible := sum(len(failure.stranded) for failure in tried if failure.kind == kind):
            some_of = f"{impossible:,} of the other {share.could - share.protected:,}"
            print(f"  in {some_of}, no feasible path starts at the switch that meets the failure")
    if nested and any(len(failure.stranded) < len(failure.interrupted) for failure in tried):
        print(
            "In a tunnel, a backup must lead to the switch after the tunnel. With --wire labels --max-labels 1, or "
            "--wire mac, it may skip that switch, which takes more rules."
        )
    losing = sum(bool(failure.lost) for failure in tried)
    waiting = sum(bool(failure.interrupted) and not failure.lost for failure in tried)
    print(
        f"{counted(len(tried), 'single failure')}: {losing:,} leave a pair without a path, {waiting:,} need the "
        f"controller, and the switches ride out {len(tried) - losing - waiting:,}"
    )
