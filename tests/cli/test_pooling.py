"""--pool-by and its companions."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf

POOLED = "products.csv --model limited-failure --base exponential --pool-by product --fix spread.p=0.8 --method mle"


@pytest.fixture(autouse=True)
def products(run):
    score = {"p[A]": -1.5, "p[B]": 0, "p[C]": 1.5}
    truth = rf.Pooled(rf.LimitedFailure(rf.Exponential(rate=0.3), p=0.03), by="product", spread={"p": 0.8}, score=score)
    units = pd.DataFrame({"product": np.repeat(list("ABC"), 600)})
    rf.simulate(truth, units, end=30, seed=0).to_frame().to_csv("products.csv", index=False)


def test_fit_ranks_the_products_and_a_saved_fit_plans_for_each(ask):
    assert [row["product"] for row in ask(f"fit {POOLED} --save fit.nc")["groups"]] == ["C", "B", "A"]
    plan = "burnin fit.nc --warranty 30 --failure-cost 500 --time-cost 0.2 --scrap-cost 5"
    good, new, bad = (ask(f"{plan} {at}")["time"] for at in ("--at product=A", "", "--at product=C"))
    assert good < new < bad


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("--pool-by product", "--model"),
        ("--model weibull --vary scale", "--pool-by"),
        ("--model weibull --covariates '(1|product)'", "--pool-by product"),
    ],
)
def test_mistakes_name_the_flag(run, line, remedy):
    result = run(f"fit products.csv {line}")
    assert result.status != 0
    assert remedy in result.err
