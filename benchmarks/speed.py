"""relfit beside surpyval, reliability, lifelines and hand-written PyMC: ratios from one run.

It needs the "benchmarks" extra, and an otherwise idle Linux or macOS machine. Every measurement
has a new process, which gives it a peak memory of its own.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time

CHILD = """
import importlib, json, resource, sys
module, function, arguments = json.loads(sys.argv[1])
found = getattr(importlib.import_module("benchmarks." + module), function)(*arguments)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print("\\n" + json.dumps({**found, "peak": peak}, default=float))
"""
FITS = [
    ("Weibull, 1e3 rows", 3, "weibull", [10**3], ["surpyval", "reliability", "lifelines"]),
    ("Weibull, 1e6 rows", 10, "weibull", [10**6], ["surpyval", "reliability", "lifelines"]),
    ("Mixture, 1e3 rows", 5, "mixture", [10**3], ["surpyval", "reliability"]),
    ("Mixture, 1e5 rows", 10, "mixture", [10**5], ["surpyval", "reliability"]),
    ("Kijima I, 1e4 events in 1,000 units", 3, "kijima", [10**4, 1000], ["surpyval"]),
    ("Kijima I, 1e4 events in one unit", 3, "kijima", [10**4, 1], ["surpyval"]),
]


def measure(module, function, *arguments, cache=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    if cache:
        environment["PYTENSOR_FLAGS"] = f"base_compiledir={cache}"
    command = [sys.executable, "-c", CHILD, json.dumps([module, function, arguments])]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{function}{arguments} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def show(label, found, remark=""):
    extras = "".join(
        f"  {name} {found[name]:.{digits}f}"
        for name, digits in (("loglik", 3), ("r_hat", 3), ("ess", 0))
        if name in found
    )
    print(f"  {label:<44}{found['seconds']:9.4f} s {found['peak']:6.0f} MB{extras}  {remark}", flush=True)


def verdict(label, ratio, target, at_most=False):
    met = ratio <= target if at_most else ratio >= target
    print(
        f"  => {label}: {ratio:.2f}x, target {'at most ' if at_most else ''}{target}x: {'met' if met else 'MISSED'}",
        flush=True,
    )


def fits():
    for title, target, work, size, peers in FITS:
        print(title)
        found = {
            package: measure("contenders", "likelihood_fit", work, package, *size) for package in ["relfit", *peers]
        }
        for package, own in found.items():
            show(
                package,
                own,
                "a better optimum than relfit's" if own["loglik"] > found["relfit"]["loglik"] + 0.005 else "",
            )
        verdict(
            "faster than the fastest peer",
            min(found[peer]["seconds"] for peer in peers) / found["relfit"]["seconds"],
            target,
        )


def posteriors():
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        for state in ("empty", "warm"):
            print(f"Mixture posterior of 2,000 units in a new process, with the disk cache {state}")
            own = measure("posteriors", "mixture", 2000, True, state == "warm", cache=ours)
            textbook = measure("posteriors", "textbook_mixture", cache=theirs)
            show("relfit", own)
            show("pm.Censored(pm.Mixture)", textbook)
            verdict("sooner", textbook["seconds"] / own["seconds"], 4)
        print(
            f"Then new data {own['second']:.2f} s, a burn-in {own['burnin']:.2f} s, a reserve for 1e6 units "
            f"{own['reserve']:.2f} s"
        )
        verdict("second posterior, sooner", textbook["seconds"] / own["second"], 25)
        verdict("burn-in against it", own["burnin"] / own["second"], 1, at_most=True)
        verdict("reserve against it", own["reserve"] / own["second"], 1, at_most=True)
        large = measure("posteriors", "mixture", 10**6, cache=ours)
        show("1e6 units in whole days", large)
        verdict("against 2,000", large["seconds"] / own["seconds"], 1.5, at_most=True)
        show("1e6 distinct times", measure("posteriors", "mixture", 10**6, False, cache=ours))


def latent():
    for work in ("kijima_with_frailty", "wear_with_jumps"):
        print(f"{work.replace('_', ' ').capitalize()}, in a new process with an empty disk cache")
        rates = []
        for package in ("relfit", "PyMC with latent variables"):
            with tempfile.TemporaryDirectory() as cache:
                found = measure("posteriors", work, package, cache=cache)
            rates.append(found["ess"] / found["seconds"])
            show(package, found, f"{rates[-1]:.1f} effective draws a second")
        print(f"  => {rates[0] / rates[1]:.1f}x the effective draws a second")


def growth():
    for name, size in measure("growth", "sizes").items():
        if name != "peak":
            small, large = (measure("growth", "timed", name, own) for own in (size // 10, size))
            show(f"{name}: {size:,}", large, "OVER 1 GB" if large["peak"] > 1024 else "")
            verdict("against a tenth", large["seconds"] / small["seconds"], 12, at_most=True)


def many():
    for groups, method in ((10_000, "mle"), (200, "bayes")):
        found = measure("growth", "many", groups, method, None)
        show(f"fit_many, {groups:,} groups, {method}, {os.cpu_count()} cores", found, f"{found['failed']} failed")


def imports():
    def cost(code):
        def once():
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", code], check=True)
            return time.perf_counter() - began

        return min(once() for _ in range(4))

    peer = cost("import surpyval; surpyval.Weibull")
    verdict("import relfit against import surpyval", cost("import relfit") / cost("import surpyval"), 1, at_most=True)
    ready = cost("import relfit as rf; rf.fit, rf.Weibull, rf.read_lifetimes")
    print(f"  with all that a first fit needs: {ready / peer:.2f}x")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (imports, fits, posteriors, latent, growth, many)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections), help=f"any of {list(sections)}; by default all")
    for chosen in parser.parse_args().sections:
        sections[chosen]()
