"""The same likelihood fits by relfit and its peers. Each starts from plain arrays, and the time includes validation."""

import time
import warnings

import numpy as np
from scipy import special, stats


def best_time(work, budget=2.0):
    """The least time of several runs after a first one, and the last result. A slow run stands alone."""
    began = time.perf_counter()
    result, times = work(), [time.perf_counter() - began]
    while (sum(times) < budget and len(times) < 30) or (len(times) < 2 and times[0] < 20):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def weibull_data(rows):
    """Distinct times, 30% of them censored."""
    rng = np.random.default_rng(rows)
    life, end = 1000 * rng.weibull(1.8, rows), 1000 * (0.7 / 0.3) ** (1 / 1.8) * rng.weibull(1.8, rows)
    return np.minimum(life, end), life <= end


def mixture_data(rows, whole_days=False, seed=0):
    rng = np.random.default_rng([rows, seed])
    life = np.where(rng.random(rows) < 0.15, 40 * rng.weibull(0.9, rows), 900 * rng.weibull(3, rows))
    end = rng.uniform(300, 1460, rows)
    ages = np.minimum(life, end)
    return np.ceil(ages) if whole_days else ages, life <= end


def kijima_data(events, units):
    """Kijima I with q = 0.3. Each unit is watched to a little after its last failure."""
    rng, ages, now = np.random.default_rng(units), [], np.zeros(units)
    for _ in range(events // units + 1):
        now = 0.7 * now + 100 * ((0.3 * now / 100) ** 1.5 + rng.exponential(size=units)) ** (1 / 1.5)
        ages.append(now)
    ages[-1] = (ages[-1] + ages[-2]) / 2
    failed = np.tile(np.arange(len(ages)) < len(ages) - 1, units)
    return np.array(ages).T.ravel(), failed, np.repeat(np.arange(units), len(ages))


def mixture_loglik(ages, failed, parts):
    """By SciPy, so that every package's answer is judged alike. ``parts`` holds (weight, shape, scale)."""
    laws = [(np.log(weight), stats.weibull_min(shape, scale=scale)) for weight, shape, scale in parts]
    return special.logsumexp(
        [lead + np.where(failed, law.logpdf(ages), law.logsf(ages)) for lead, law in laws], axis=0
    ).sum()


def kijima_loglik(ages, failed, unit, shape, scale, q):
    before = np.where(np.r_[True, np.diff(unit) != 0], 0, np.roll(ages, 1))
    law, start = stats.weibull_min(shape, scale=scale), q * before
    end = start + ages - before
    return (np.where(failed, law.logpdf(end), law.logsf(end)) - law.logsf(start)).sum()


QUIET = {"show_probability_plot": False, "print_results": False}


def weibull(package, ages, failed):
    if package == "relfit":
        import relfit as rf

        return [(1, *rf.fit(rf.Weibull(), rf.Lifetimes(ages, failed)).params.values())]
    if package == "surpyval":
        import surpyval

        return [(1, *surpyval.Weibull.fit(ages, c=(~failed).astype(int)).params[::-1])]
    if package == "lifelines":
        import lifelines

        fit = lifelines.WeibullFitter().fit(ages, failed)
        return [(1, fit.rho_, fit.lambda_)]
    from reliability.Fitters import Fit_Weibull_2P

    fit = Fit_Weibull_2P(ages[failed], ages[~failed], **QUIET)
    return [(1, fit.beta, fit.alpha)]


def mixture(package, ages, failed):
    if package == "relfit":
        import relfit as rf

        params = rf.fit(rf.Mixture(weak=rf.Weibull(), strong=rf.Weibull()), rf.Lifetimes(ages, failed)).params
        return [[params[f"{part}.{name}"] for name in ("weight", "shape", "scale")] for part in ("weak", "strong")]
    if package == "surpyval":
        import surpyval

        fit = surpyval.MixtureModel.fit(ages, c=(~failed).astype(int), dist=surpyval.Weibull, m=2)
        return [(weight, shape, scale) for weight, (scale, shape) in zip(fit.w, fit.params, strict=True)]
    from reliability.Fitters import Fit_Weibull_Mixture

    fit = Fit_Weibull_Mixture(ages[failed], ages[~failed], **QUIET)
    return [(fit.proportion_1, fit.beta_1, fit.alpha_1), (fit.proportion_2, fit.beta_2, fit.alpha_2)]


def kijima(package, ages, failed, unit):
    if package == "relfit":
        import pandas as pd

        import relfit as rf

        frame = pd.DataFrame({"unit": unit, "time": ages, "event": np.where(failed, "failure", "end")})
        # surpyval lets q pass 1, so the same optimum needs the same range.
        rule = rf.repair.Kijima1(q=rf.Bounded(0, 20))
        params = rf.fit(rf.Repairable(rf.Weibull(), repair=rule), rf.read_repairs(frame)).params
        return params["shape"], params["scale"], params["repair.q"]
    from surpyval.recurrent import GeneralizedRenewal

    fit = GeneralizedRenewal.fit(ages, unit, c=(~failed).astype(int), kijima="i")
    return *fit.model.params[::-1], fit.q


def likelihood_fit(work, package, *size):
    """The time and the log-likelihood that one package reaches."""
    warnings.simplefilter("ignore")
    data = {"weibull": weibull_data, "mixture": mixture_data, "kijima": kijima_data}[work](*size)
    seconds, found = best_time(lambda: {"weibull": weibull, "mixture": mixture, "kijima": kijima}[work](package, *data))
    return {
        "seconds": seconds,
        "loglik": kijima_loglik(*data, *found) if work == "kijima" else mixture_loglik(*data, found),
    }
