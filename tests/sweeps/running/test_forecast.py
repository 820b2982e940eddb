"""A dry run's arithmetic, on runs with a scripted clock."""

import math
from types import SimpleNamespace

import pytest

import fastcasc as fc
from fastcasc.sweeps.running import forecast


def estimate(monkeypatch, seconds_after, episodes, growth=0.0):
    experiment = SimpleNamespace(episodes=episodes, replan_growth=growth, epsilon=None)
    run = SimpleNamespace(mdp=fc.instances.layered(), experiment=experiment, episodes=0, seconds=0, compile=list)

    def advance(run, seconds):
        end = run.seconds + seconds
        while run.seconds <= end and run.episodes < episodes:
            run.episodes += 1
            run.seconds = seconds_after(run.episodes)
        return run.episodes == episodes

    monkeypatch.setattr(forecast, "advance_for", advance)
    return forecast._try(run, 0.25)[0]


@pytest.mark.parametrize(("first", "each"), [(3, 1e-4), (0, 1e-4), (5, 5), (0, 1e-7)])
def test_a_dear_first_plan_is_counted_once(first, each, monkeypatch):
    assert estimate(monkeypatch, lambda k: first + each * k, 10**5) == pytest.approx(first + each * 10**5)


def test_in_blocks_each_doubling_costs_the_same(monkeypatch):
    def seconds_after(episodes):
        return 3 + 0.1 * math.log1p(episodes / 144)  # S N / growth / H

    assert estimate(monkeypatch, seconds_after, 10**12, 0.1) == pytest.approx(seconds_after(10**12))
