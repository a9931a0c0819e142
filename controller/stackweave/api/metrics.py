"""Prometheus metrics, read from the controller at each scrape. A scrape asks no switch anything."""

from collections import Counter as Tally
from collections import defaultdict
from collections.abc import Iterator, Mapping

from flask import Flask, Response, request
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stackweave.api.policies import state_of
from stackweave.control.controller import Controller
from stackweave.control.observe.discovery import State
from stackweave.control.observe.traffic import traffic
from stackweave.control.snapshot import Snapshot


def _family(name: str, meaning: str, values: float | Mapping[str, float], label: str = "") -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"stackweave_{name}", meaning, labels=[label] if label else [])
    for key, value in values.items() if isinstance(values, Mapping) else [("", values)]:
        family.add_metric([key] if label else [], value)
    return family


def _health(seen: Snapshot) -> Iterator[Metric]:
    yield _family("healthy", "Whether nothing is known to stop or endanger traffic.", float(seen.healthy))
    yield _family("problems", "Present problems of each kind.", Tally(p.kind for p in seen.problems), "kind")


def _traffic(seen: Snapshot) -> Iterator[Metric]:
    meanings = {"bytes": "Bytes sent", "packets": "Packets sent", "drops": "Packets dropped or damaged"}
    directions = [ends for live in seen.cabling for ends in (live.cable, live.cable[::-1])]
    counted = {
        (near.switch, str(near.port), far.switch): found
        for near, far in directions
        if (found := traffic(seen.counters, near, far))
    }
    for name, meaning in meanings.items():
        family = CounterMetricFamily(
            f"stackweave_link_{name}_total",
            f"{meaning} on a link, in one direction.",
            labels=["from", "port", "to"],
        )
        for labels, found in counted.items():
            family.add_metric(labels, getattr(found, name))
        yield family


class _Readings(Collector):
    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def collect(self) -> Iterator[Metric]:
        controller = self._controller
        seen = controller.snapshot
        tables, switches, totals = seen.targets.tables, seen.switches.named, defaultdict(float, seen.totals)
        connected = {name: float(name in switches) for name in tables}
        links = Tally(live.state for live in seen.cabling)
        policies = Tally(state_of(seen, name, seen.converged)[0] for name in seen.intent.policies)
        packets = {
            name: switch.counts[placement.rule].packets
            for name, placement in seen.program.placements.items()
            if (switch := switches.get(placement.switch or "")) and placement.rule
            if placement.rule in switch.counts
        }
        probes = {fate: totals[f"probes_{fate}"] for fate in ("sent", "heard", "rejected")}
        refused = sum(len(fault.rules) for fault in seen.targets.faults)
        yield from _health(seen)
        yield from _traffic(seen)
        yield _family("converged", "Whether all switches hold their rules.", float(seen.converged))
        yield _family("active", "Whether this controller is the active one.", float(seen.active))
        yield _family("switches", "Switches in the network.", len(tables))
        yield _family("switches_connected", "Those that are connected.", sum(connected.values()))
        yield _family("switch_connected", "Whether the switch is connected.", connected, "switch")
        yield _family("rules", "Desired rules.", {name: len(t.rules) for name, t in tables.items()}, "switch")
        yield _family("rules_refused", "Rules that switches cannot take.", refused)
        yield _family("links", "Links in each state.", {str(state): links[state] for state in State}, "state")
        yield _family(
            "policies", "Policies in each state.", {str(k): n for k, n in policies.items()}, "state"
        )
        yield _family("policy_packets_total", "Packets, as of the last audit.", packets, "policy")
        yield _family("rules_sent_total", "Rules and groups added or removed.", totals["rules_sent"])
        yield _family("rules_mended_total", "Rules and groups that others changed.", totals["drift"])
        yield _family("probes_total", "Discovery probes.", probes, "fate")
        yield _family("events_total", "Events of each kind.", dict(controller.events.counts), "kind")
        yield _family("computations_total", "Topology changes that led to new rules.", totals["computations"])
        yield _family(
            "computation_seconds_total",
            "The time from a topology change to its new rules.",
            totals["computation_seconds"],
        )


def install(app: Flask, controller: Controller) -> None:
    registry = CollectorRegistry()
    registry.register(_Readings(controller))
    ProcessCollector(registry=registry)
    requests = Counter("stackweave_requests", "API requests.", ["route", "status"], registry=registry)

    @app.after_request
    def count(response: Response) -> Response:
        requests.labels(str(request.url_rule or "none"), response.status_code).inc()
        return response

    def metrics() -> Response:
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)

    app.add_url_rule("/metrics", view_func=metrics)
