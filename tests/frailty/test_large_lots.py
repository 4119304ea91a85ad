"""Large data are searched on some of their lots, which must not change the answer."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from relfit.frailty import lots


@pytest.mark.many_cases
@pytest.mark.parametrize(("variance", "units"), [(0.5, 24_000), (0.0, 24_000), (0.02, 24_000), (3.0, 48_000)])
def test_the_maximum_is_that_of_a_search_on_all_lots(variance, units, monkeypatch):
    truth = rf.Frailty(rf.Weibull(shape=2, scale=10), law=rf.frailty.Gamma(variance=variance), by="lot")
    data = rf.simulate(truth, pd.DataFrame({"lot": np.arange(units) // 20}), end=12, seed=0)
    model = rf.Frailty(rf.Weibull(), by="lot")
    assert len(lots.for_searching(model, data).count) < len(data.count) / 3
    quick = rf.fit(model, data)
    monkeypatch.setattr(lots, "for_searching", lambda model, data: data)
    whole = rf.fit(model, data)
    assert quick.loglik == pytest.approx(whole.loglik, abs=1e-4)
    errors = [[error or 0 for error in fit.standard_errors.values()] for fit in (quick, whole)]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)
    assert [found.code for found in quick.diagnostics] == [found.code for found in whole.diagnostics]
