"""`auto` picks the least stretch that fits."""

from dataclasses import replace

import pytest

from compact.cases import scale_free, with_hosts
from stackweave.compact.choice import NoFit, choose
from stackweave.compact.encoding import encode
from stackweave.compact.options import SCHEMES, Options
from stackweave.compact.routing import build
from stackweave.compact.survey import survey
from stackweave.flows.compact.program import fixed_rules


def limited(max_flows):
    return with_hosts(scale_free(60, max_flows=max_flows), 300)


def chosen(network, **options):
    return choose(network, Options(**options), fixed_rules(network))


def held(routing):
    return encode(routing).rules + fixed_rules(routing.network)


@pytest.mark.parametrize("protect", [False, True])
def test_full_tables_are_chosen_exactly_when_they_fit(protect):
    assert chosen(limited(None)).why == "auto chose shortest: no switch has a max_flows"
    need = int(held(build(limited(None), Options("shortest", protect=False))).max())
    assert chosen(limited(need), protect=protect).routing.options.scheme == "shortest"
    choice = chosen(limited(need - 1), protect=protect)
    assert choice.routing.options.scheme != "shortest"
    assert f"shortest needs {need} rules" in choice.why


@pytest.mark.parametrize(("limit", "protect"), [(280, True), (170, False)])
def test_the_choice_fits_and_no_scheme_that_fits_does_better(limit, protect):
    network = limited(limit)
    choice = chosen(network, protect=protect)
    assert held(choice.routing).max() <= limit
    stretch = survey(choice.routing).mean_stretch
    assert choice.why.startswith(f"auto chose {choice.routing.options}:") and f"{stretch:.3f}" in choice.why
    rivals = [
        routing
        for name in SCHEMES
        if held(routing := build(network, Options(name, protect=protect))).max() <= limit
    ]
    assert rivals and all(stretch <= survey(rival).mean_stretch for rival in rivals)


def test_large_switches_take_the_load_off_small_ones():
    network = limited(110)
    roomy = {"s57", "s58", "s59", "s40", "s41", "s42", "s43"}
    nodes = [
        replace(n, max_flows=None) if n.name in roomy or int(n.name[1:]) < 12 else n for n in network.nodes
    ]
    choice = chosen(replace(network, nodes=nodes))
    assert choice.routing.options.scheme in ("lo", "budget") and held(choice.routing).max() > 300
    assert all(count <= (n.max_flows or count) for n, count in zip(nodes, held(choice.routing), strict=True))


def test_a_large_network_tries_only_the_schemes_that_show_promise(monkeypatch):
    whole = chosen(network := limited(280))
    monkeypatch.setattr("stackweave.compact.choice._LARGE", 0)
    short = chosen(network)
    assert len(short.trials) < len(whole.trials) / 2 and short.routing.options == whole.routing.options


def test_given_parameters_are_kept():
    assert {trial.options.landmarks for trial in chosen(limited(280), landmarks=5).trials} == {5}


def test_when_nothing_fits_the_nearest_miss_is_named():
    with pytest.raises(NoFit, match=r"no scheme fits.*needs \d+ rules at s\d+, whose max_flows is 12"):
        chosen(limited(12))
