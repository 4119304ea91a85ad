import numpy as np
import pytest
from matplotlib.figure import Figure

import relfit as rf

DATA = rf.Lifetimes(time=[100, 100], failed=[True, False], count=[20, 80])
FIT = rf.fit(rf.Exponential(), DATA)


def drawn(figure, *arguments, **options):
    ax = Figure().subplots()
    assert figure(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def test_the_profile_follows_the_likelihood():
    rate, height = drawn(rf.plot.profile, FIT, "rate").lines[0].get_xydata().T
    np.testing.assert_allclose(height, 20 * np.log(rate / 0.002) - 1e4 * (rate - 0.002), atol=0.01)
    with pytest.raises(rf.ModelError, match="parameter's name"):
        rf.plot.profile(FIT)


def test_prior_and_posterior_are_densities_in_the_right_places():
    fit = rf.sample(rf.Exponential(rate=rf.Between(1e-4, 1e-2)), DATA, sampler="metropolis", draws=300, seed=1)
    for line, centre in zip(drawn(rf.plot.priors, fit, "rate").lines, (1e-3, 2e-3), strict=True):
        x, density = np.log10(line.get_xdata()), line.get_ydata()
        assert np.trapezoid(density, x) == pytest.approx(1, abs=0.06)
        assert np.trapezoid(x * density, x) / np.trapezoid(density, x) == pytest.approx(np.log10(centre), abs=0.05)
    # 0.002 is half a standard deviation above the middle of the prior.
    assert [line.get_xdata()[0] for line in drawn(rf.plot.priors, fit).lines] == pytest.approx([50, 68], abs=2)
    with pytest.raises(rf.ModelError, match=r"rf\.sample"):
        rf.plot.priors(FIT)


def test_lots_are_ranked_and_their_names_stay_text():
    data = rf.Lifetimes(time=[20, 300, 90], count=[5, 3, 4], columns={"lot": [r"$\bad$", "good", "fair"]})
    ax = drawn(rf.plot.lots, rf.fit(rf.Frailty(rf.Exponential(), by="lot"), data))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["good", "fair", r"\$\bad\$"]


def test_the_check_shows_the_observed_counts():
    data = rf.simulate(rf.Weibull(shape=2, scale=50), 100, end=60, seed=1)
    found = rf.check(rf.fit(rf.Weibull(), data), replicates=30, seed=1)
    ages, counts = drawn(rf.plot.check, found).lines[-1].get_xydata().T
    assert counts.tolist() == [data.count[data.upper <= age].sum() for age in ages]


def test_proof_tests_are_checked_at_each_severity():
    life = rf.LimitedFailure(rf.Exponential(rate=1), p=0.3)
    truth = rf.shocks.ProofTested(life, strength={"weak": rf.Weibull(shape=2, scale=4)})
    data = rf.simulate(truth, 300, end=5, severity=[0, 2, 5], seed=1)
    model = rf.shocks.ProofTested(rf.LimitedFailure(rf.Exponential(rate=1)), strength=truth.strength)
    ax = rf.plot.check(rf.check(rf.fit(model, data), replicates=20, seed=1), ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "2", "5"]
    rejects = [data.count[~data.passed & (data.severity == level)].sum() for level in (0, 2, 5)]
    assert list(ax.lines[-1].get_ydata()) == rejects
