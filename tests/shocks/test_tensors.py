"""Under NUTS the data are tensors too, as well as the parameters."""

import numpy as np
import pytest

import relfit as rf
from relfit.inference import pymc_compat
from tests.shocks.zoo import MODELS, WRAPPED

QUICK = ("extreme", "strength", "competing")
ROWS = [
    pytest.param(model, id=name, marks=[] if name in QUICK else [pytest.mark.slow])
    for name, model in (MODELS | WRAPPED).items()
    if name != "protection"
]


@pytest.mark.many_cases
@pytest.mark.parametrize("model", ROWS)
@np.errstate(all="ignore")
def test_terms_and_slopes_agree_with_numpy(model):
    pymc_compat.pymc()
    import pytensor
    import pytensor.tensor as pt

    free = {name: value for name, value in model._parameters().items() if value not in (0, 1, np.inf)}
    if getattr(model, "recovery", "") == "fixed":
        del free["recovery_time"]
    log = rf.simulate(model, 12, end=10, log="unit", seed=0)
    for data in (log, rf.Shocks._from_state(log._state() | {"size": None}), log.to_lifetimes()):
        blocks = model._likelihood(data).blocks
        if not all(block.symbolic for block in blocks):
            continue
        factor = pt.dscalar()
        placed = model._with({name: value * factor for name, value in free.items()})
        total = sum(
            (b.weight * b.function(placed, **{k: pytensor.shared(v) for k, v in b.arrays.items()}, **b.settings)).sum()
            for b in blocks
        )
        with pytensor.config.change_flags(cxx=""):
            uncompiled = pytensor.compile.mode.Mode("py", None)
            value, slope = pytensor.function([factor], [total, pytensor.grad(total, factor)], mode=uncompiled)(1.0)
        down, here, up = (
            rf.loglik(model._with({k: v * f for k, v in free.items()}), data) for f in (1 - 1e-6, 1, 1 + 1e-6)
        )
        assert value == pytest.approx(here, rel=1e-9)
        assert slope == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-4)
