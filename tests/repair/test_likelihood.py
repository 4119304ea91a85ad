"""The likelihood against plain loops, sums over hidden things, and its own limits."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import relfit as rf
from tests.repair.cases import histories

r = rf.repair
BASE = rf.Weibull(shape=2.4, scale=10)
GAMMA = rf.frailty.Gamma(variance=0.6)
LONG = {"failures": [7.5, 12, 19.5, 22, 27.5], "end": 30}
UNITS = [LONG, {"failures": [], "end": 11}, {"failures": [9, 16.5], "end": 16.5}]
FLEET = histories(UNITS)
shares, memories = st.floats(0.01, 1.3), st.sampled_from([1, 2, 3, 50, math.inf])


def loglik(data=FLEET, base=BASE, **rules):
    return rf.loglik(rf.Repairable(base, **rules), data)


def over_frailty(likelihood):
    """The log of the mean of a likelihood over the gamma law, by adaptive quadrature."""
    density, peak = stats.gamma(1 / 0.6, scale=0.6).pdf, likelihood(1.0)
    return peak + math.log(integrate.quad(lambda z: math.exp(likelihood(z) - peak) * density(z), 0, 30)[0])


@given(
    st.lists(st.tuples(st.floats(0.1, 5), st.booleans()), min_size=1, max_size=20), shares, memories, shares, memories
)
def test_any_mix_of_memories_matches_a_plain_loop(events, q, memory, q_pm, memory_pm):
    kept, total = [], 0.0
    for gap, failed in [*events, (1.0, None)]:
        age = sum(kept)
        total -= BASE.cumulative_hazard(age + gap) - BASE.cumulative_hazard(age)
        total += math.log(BASE.hazard(age + gap)) if failed else 0.0
        share, reach = (q, memory) if failed else (q_pm, memory_pm)
        kept = [part * share if back < reach else part for back, part in enumerate([gap, *kept])]
    time = np.cumsum([gap for gap, _ in events])
    data = rf.Repairs(time=time, event=["failure" if failed else "pm" for _, failed in events], end=time[-1] + 1)
    assert loglik(data, repair=r.ARA(q=q, memory=memory), pm=r.ARA(q=q_pm, memory=memory_pm)) == pytest.approx(total)


@pytest.mark.parametrize(
    ("rule", "same"),
    [
        (r.Kijima1(q=1), r.Minimal()),
        (r.Kijima2(q=1), r.Minimal()),
        (r.ARI(q=1), r.Minimal()),
        (r.BrownProschan(p=0), r.Minimal()),
        (r.Kijima1(q=0), r.Perfect()),
        (r.Kijima2(q=0), r.Perfect()),
        (r.BrownProschan(p=1), r.Perfect()),
        (r.Geometric(ratio=1), r.Perfect()),
        (r.ARA(q=0.3, memory=1), r.Kijima1(q=0.3)),
        (r.BlockBorgesSavits(intercept=0, slope=0), r.BrownProschan(p=0.5)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("base", [BASE, rf.Frailty(BASE, law=GAMMA)], ids=["alike", "frail"])
def test_limits(rule, same, base):
    assert loglik(base=base, repair=rule) == pytest.approx(loglik(base=base, repair=same), rel=1e-8)
    own, other = (rf.Repairable(base, repair=each) for each in (rule, same))
    assert r.residuals(own, data=FLEET)["residual"].to_numpy() == pytest.approx(
        r.residuals(other, data=FLEET)["residual"].to_numpy(), abs=1e-5
    )
    assert r.unit_states(own, data=FLEET)["intensity"].to_numpy() == pytest.approx(
        r.unit_states(other, data=FLEET)["intensity"].to_numpy(), abs=1e-6
    )


@given(st.floats(0.01, 1), memories)
def test_intensity_and_age_reduction_agree_for_a_linear_hazard(q, memory):
    base = rf.Weibull(shape=2, scale=10)
    assert loglik(base=base, repair=r.ARI(q=q, memory=memory)) == pytest.approx(
        loglik(base=base, repair=r.ARA(q=q, memory=memory))
    )


def test_a_negative_intensity_is_impossible():
    assert loglik(base=rf.Weibull(shape=0.5, scale=10), repair=r.ARI(q=0.1)) == -math.inf


def test_a_bathtub_without_infancy_is_kijima():
    tub = r.Bathtub(rate=0.1, early_end=0, early_power=2, early_size=1, wear_start=2, wear_power=2.5, wear_size=0.05)
    for memory in (1, math.inf):
        rule = r.BathtubRule(early_q=0.2, late_q=0.4, memory=memory)
        assert loglik(base=tub, repair=rule) == pytest.approx(loglik(base=tub, repair=r.ARA(q=0.4, memory=memory)))


def test_hidden_types_are_the_sum_over_all_sequences():
    rules = {"repair": r.BlockBorgesSavits(intercept=-1, slope=0.1), "pm": r.Kijima1(q=0.4)}
    unit = {"failures": [7.5, 12, 19.5, 22], "pm": [10, 20], "end": 30}
    each = [
        loglik(histories([unit | {"perfect": list(types)}]), **rules)
        for types in itertools.product([False, True], repeat=4)
    ]
    assert loglik(histories([unit]), **rules) == pytest.approx(np.logaddexp.reduce(each))


def test_hidden_types_with_frailty_integrate_the_whole_recursion():
    data, rule = histories([LONG]), r.BrownProschan(p=0.35)
    exact = over_frailty(lambda z: loglik(data, rf.Proportional(BASE, ratio=z), repair=rule))
    assert loglik(data, rf.Frailty(BASE, law=GAMMA), repair=rule) == pytest.approx(exact, abs=1e-6)


def test_a_frailty_on_one_mode_leaves_the_other_alone():
    data, rule, chance = histories([LONG]), r.Kijima2(q=0.5), rf.Exponential(rate=0.1)
    exact = over_frailty(
        lambda z: loglik(data, rf.CompetingRisks(a=chance, b=rf.Proportional(BASE, ratio=z)), repair=rule)
    )
    assert loglik(data, rf.CompetingRisks(a=chance, b=rf.Frailty(BASE, law=GAMMA)), repair=rule) == pytest.approx(
        exact, abs=1e-6
    )


def test_a_frailty_on_the_clock():
    data, rule = histories([LONG]), r.Kijima2(q=0.5)
    exact = over_frailty(lambda z: loglik(data, rf.Accelerated(BASE, factor=z), repair=rule))
    assert loglik(data, rf.AcceleratedFrailty(BASE, law=GAMMA), repair=rule) == pytest.approx(exact, abs=1e-3)


def test_a_lot_shares_one_frailty():
    frame = FLEET.to_frame().assign(lot="a", count=2)
    data, rule = rf.read_repairs(frame), r.Kijima1(q=0.3)
    exact = over_frailty(lambda z: 2 * loglik(FLEET, rf.Proportional(BASE, ratio=z), repair=rule))
    assert loglik(data, rf.Frailty(BASE, law=GAMMA, by="lot"), repair=rule) == pytest.approx(exact, abs=1e-6)


def test_a_unit_keeps_its_class():
    weak, rule = rf.Exponential(rate=0.4), r.Kijima2(q=0.5)
    each = np.array(
        [[loglik(histories([unit]), life, repair=rule) for life in (weak, BASE)] for unit in UNITS]
    ) + np.log([0.2, 0.8])
    model = rf.Repairable(rf.Mixture(weak=weak, strong=BASE, weights={"weak": 0.2}), repair=rule)
    assert rf.loglik(model, FLEET) == pytest.approx(np.logaddexp(*each.T).sum())
    assert r.unit_states(model, data=FLEET)["prob_weak"].to_numpy() == pytest.approx(
        np.exp(each[:, 0] - np.logaddexp(*each.T))
    )


@pytest.mark.parametrize(
    "rule", [r.Kijima1(q=0.3), r.ARI(q=0.3), r.Geometric(ratio=1.2), r.BrownProschan(p=0.4)], ids=repr
)
@pytest.mark.parametrize("link", ["aft", "ph"])
def test_covariates_act_on_each_unit(rule, link):
    data = histories([unit | {"x": [x]} for x, unit in enumerate(UNITS)])
    model = rf.Frailty(rf.Regression(rf.Repairable(BASE, repair=rule), "x", link=link, coef={"x": 0.3}), law=GAMMA)
    assert rf.loglik(model, data) == pytest.approx(
        sum(rf.loglik(model.at(x=x), histories([u])) for x, u in enumerate(UNITS))
    )


def test_counts_are_repeated_units():
    model = rf.Frailty(rf.Repairable(BASE, repair=r.Kijima2(q=0.3)), law=GAMMA)
    counted = rf.read_repairs(FLEET.to_frame().assign(count=3))
    assert rf.loglik(model, counted) == pytest.approx(rf.loglik(model, histories(3 * UNITS)))


def test_a_known_history_sets_the_state_and_is_not_fitted():
    model = rf.Frailty(rf.Repairable(BASE, repair=r.Kijima2(q=0.3)), law=GAMMA)
    late = rf.Repairs(time=LONG["failures"], start=15, end=30, known_history=True)
    whole, before = histories([LONG]), rf.Repairs(time=[7.5, 12], end=15)
    assert rf.loglik(model, late) == pytest.approx(rf.loglik(model, whole) - rf.loglik(model, before))
    all_gaps, early, own = (r.residuals(model, data=data)["residual"].to_numpy() for data in (whole, before, late))
    assert own == pytest.approx([all_gaps[2] - early[-1], *all_gaps[3:]])
    with pytest.raises(rf.DataError, match="known_history=True"):
        rf.loglik(model, rf.Repairs(time=[19.5], start=15, end=30))


def test_counts_per_interval_are_poisson():
    data = rf.Repairs(time=[10, 20, 30], since=[0, 10, 20], failures=[2, 0, 7], end=30)
    means = np.diff(BASE.cumulative_hazard([0, 10, 20, 30]))
    assert loglik(data) == pytest.approx(stats.poisson.logpmf([2, 0, 7], means).sum())
    with pytest.raises(rf.DataError, match="no exact age"):
        loglik(data, repair=r.Kijima1(q=0.5))


@pytest.mark.parametrize("q", [3, 30, 1e4])
def test_a_huge_virtual_age_is_never_free_of_risk(q):
    data = rf.Repairs(time=np.arange(1.0, 60), end=60)
    assert loglik(data, repair=r.Kijima2(q=q)) < -1e20


@pytest.mark.parametrize(
    "rule", [r.Minimal(), r.Kijima2(q=0.5), r.BrownProschan(p=0.5), r.Geometric(ratio=2)], ids=repr
)
def test_an_overflowing_hazard_is_no_fit_even_under_frailty(rule):
    base = rf.Frailty(rf.Weibull(shape=150, scale=1e-3), law=rf.frailty.Gamma(variance=100))
    assert loglik(base=base, repair=rule) == -math.inf


def test_services_without_a_rule_are_ignored():
    data = histories([LONG | {"pm": [10, 20]}])
    assert loglik(data, repair=r.Kijima1(q=0.3)) == pytest.approx(loglik(histories([LONG]), repair=r.Kijima1(q=0.3)))


def test_types_must_be_known_to_the_rule():
    data = rf.read_repairs(pd.DataFrame({"time": [3, 5], "type": ["Major", "odd"]}), end=9)
    with pytest.raises(rf.DataError, match=r"'odd'.*'major'"):
        loglik(data, repair=r.ByType({"major": r.Perfect()}))


@pytest.mark.parametrize(
    "build",
    [
        lambda: r.ARA(memory=0),
        lambda: r.ARA(memory=1.5),
        lambda: r.Kijima1(q=-0.1),
        lambda: r.ByType({"a": r.BrownProschan()}),
        lambda: r.ByType({"a": r.Minimal()}, shares={"a": 0.5}),
        lambda: r.Bathtub(early_end=3, wear_start=2),
        lambda: rf.Repairable(BASE, repair=r.Kijima1),
        lambda: rf.Repairable(BASE, repair=r.SincePM()),
        lambda: rf.Repairable(BASE, repair=r.BathtubRule()),
        lambda: rf.Repairable(BASE, pm=r.BrownProschan()),
        lambda: rf.Repairable(BASE, repair=r.ARI(), pm=r.Kijima2()),
    ],
)
def test_senseless_models_are_refused(build):
    with pytest.raises(rf.ModelError):
        build()
