"""Prometheus metrics, read from the controller at each scrape. A scrape asks no switch anything."""

from collections import Counter as Tally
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


def _family(name: str, meaning: str, values: float | Mapping[str, float], label: str = "") -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"stackweave_{name}", meaning, labels=[label] if label else [])
    for key, value in values.items() if isinstance(values, Mapping) else [("", values)]:
        family.add_metric([key] if label else [], value)
    return family


class _Readings(Collector):
    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def collect(self) -> Iterator[Metric]:
        controller = self._controller
        view, fleet = controller.view, controller.fleet
        tables, program = view.targets.tables, view.targets.program
        connected = {name: float(fleet.session(name) is not None) for name in tables}
        links = Tally(live.state for live in view.cabling)
        policies = Tally(state_of(view, name, controller.converged)[0] for name in view.intent.policies)
        packets = {
            name: session.counts[placement.rule].packets
            for name, placement in program.placements.items()
            if (session := fleet.session(placement.switch or "")) and placement.rule
            if placement.rule in session.counts
        }
        probes = {fate: fleet.counts[f"probes_{fate}"] for fate in ("sent", "heard", "rejected")}
        refused = sum(len(fault.rules) for fault in view.targets.faults)
        yield _family("converged", "Whether all switches hold their rules.", float(controller.converged))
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
        yield _family("rules_sent_total", "Rules and groups added or removed.", fleet.rules_sent())
        yield _family("rules_mended_total", "Rules and groups that others changed.", fleet.counts["drift"])
        yield _family("probes_total", "Discovery probes.", probes, "fate")
        yield _family("events_total", "Events of each kind.", dict(controller.events.counts), "kind")
        yield _family(
            "computations_total", "Times that the topology led to new rules.", controller.computations
        )
        yield _family("computation_seconds_total", "The time that those took.", controller.computing_seconds)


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
