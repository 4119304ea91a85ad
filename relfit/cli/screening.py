"""``relfit burnin``."""

from typing import Any

import relfit as rf
from relfit.cli.fitting import Fitted, Keep, fit_source
from relfit.cli.options import Modelling, Output, Reading, flag, given
from relfit.cli.output import Answer, section_of
from relfit.cli.questions import Burnin
from relfit.cli.sources import open_source
from relfit.cli.values import check_amounts, fixed_or_range
from relfit.core import checks
from relfit.core.errors import ModelError
from relfit.core.wording import figure, percent, quantity
from relfit.report.document import Figure, plotted

_COSTS = {"time_cost": "per_time", "scrap_cost": "scrap", "test_repair_cost": "repair", "shock_cost": "shock"}
_NEEDS = {"assurance": "target", "test_repair_cost": "max_failures", "shock_cost": "severity", "test_at": "at"}
_RIVALS = [("failure_cost", "repair_cost"), ("time", "max_time"), ("acceleration", "test_at")]


def burnin(file: str, question: Burnin, options: Modelling, reading: Reading, out: Output, keep: Keep) -> Answer:
    """The best screen over the draws."""
    objective, arguments = _problem(question)
    source = open_source(file, reading)
    fitted = keep(fit_source(source, options, "bayes", out.seed, at=question.at))
    arguments |= _regression_chamber(fitted, question)
    plan = rf.burnin.optimize(fitted.at(question.at), objective, level=out.level, **arguments)
    figures = []
    if len(plan.ranges) == 2:
        figures.append(Figure(f"The {plan.label} of every plan searched.", plotted("burnin_surface", plan)))
    if plan.ranges:
        caption = f"The {plan.label}, with its {100 * out.level:g}% band."
        figures.append(Figure(caption, plotted("burnin_curve", plan)))
    if plan._screens:
        figures.append(Figure("The failure rate in the field, with and without.", plotted("burnin_hazard", plan)))
    highlights = {
        "Burn-in time": quantity(plan.time, plan.time_unit, 3) if plan.time else "None",
        plan.label.capitalize(): figure(plan.value),
        "With no burn-in": figure(plan.baseline),
        "Units that pass": percent(plan.pass_rate),
        **({"Chance that it is better": percent(plan.prob_better)} if plan._screens else {}),
    }
    sections, assumptions = [section_of("The decision", plan, *figures)], _assumptions(question, plan.time_unit)
    return Answer(
        "Burn-in",
        source,
        plan.sentence,
        plan.to_dict(),
        plan.curve,
        sections,
        plan.diagnostics,
        fitted,
        assumptions,
        highlights,
    )


def _problem(question: Burnin) -> tuple[Any, dict[str, Any]]:
    """The objective and the other arguments of ``optimize``, checked before any sampling."""
    check_amounts(question, positive=("warranty", "max_time"))
    asked, length = given(question), question.warranty
    for name, partner in _NEEDS.items():
        if name in asked and partner not in asked:
            raise ModelError(f"{flag(name)} would have no effect without {flag(partner)}.")
    for pair in _RIVALS:
        if all(name in asked for name in pair):
            raise ModelError(f"Give {flag(pair[0])} or {flag(pair[1])}, not both.")
    arguments: dict[str, Any] = {
        name: fixed_or_range(flag(name), asked[name]) for name in ("time", "max_failures", "severity") if name in asked
    }
    if question.max_time is not None:
        arguments["time"] = (0.0, question.max_time)
    if question.min_pass_rate is not None:
        arguments["min_pass_rate"] = checks.probability("--min-pass-rate", question.min_pass_rate)
    if question.acceleration is not None:
        factor = fixed_or_range("--acceleration", question.acceleration)
        arguments["chamber"] = rf.burnin.Chamber(factor=rf.Between(*factor) if isinstance(factor, tuple) else factor)
    costs = {_COSTS[name]: value for name, value in asked.items() if name in _COSTS}
    success, target = rf.burnin.MissionSuccess(length), None
    if question.target is not None:
        assurance = checks.probability("--assurance", asked.get("assurance", 0.9))
        target = rf.burnin.Target(success, checks.probability("--target", question.target), assurance)
    if question.failure_cost is None and question.repair_cost is None:
        if costs:
            raise ModelError("Costs of burn-in need --failure-cost or --repair-cost, to be weighed against.")
        return target or success, arguments
    if not costs:
        raise ModelError("Say what burn-in costs, with --time-cost and --scrap-cost. Either may be 0.")
    arguments |= {"costs": rf.burnin.Costs(**costs), "require": target}
    if question.repair_cost is not None:
        return rf.burnin.RepairCost(length, question.repair_cost), arguments
    return rf.burnin.MissionCost(length, question.failure_cost), arguments


def _regression_chamber(fitted: Fitted, question: Burnin) -> dict[str, Any]:
    if not question.test_at:
        return {}
    use = fitted.covariates("--at", question.at)
    test = use | fitted.covariates("--test-at", question.test_at)
    return {"chamber": rf.burnin.Chamber(regression=fitted.basis, test=test, use=use)}


def _assumptions(question: Burnin, unit: str | None) -> list[str]:
    span = f"The warranty or mission lasts {quantity(question.warranty, unit)} from shipping."
    prices = {
        "failure_cost": "a failure within the warranty",
        "repair_cost": "each repair within the warranty",
        "scrap_cost": "a unit rejected in burn-in",
        "time_cost": f"a unit on test for {f'one {unit.removesuffix(chr(115))}' if unit else 'one unit of time'}",
        "test_repair_cost": "a repair on test",
        "shock_cost": "a unit given the shock",
    }
    asked = given(question)
    costs = "; ".join(f"{asked[name]:g} for {words}" for name, words in prices.items() if name in asked)
    pace = "Units age on test just as they do in the data, and are not otherwise harmed."
    if question.acceleration or question.test_at:
        factor = question.acceleration and f"{question.acceleration.replace(':', ' to ')} times as fast"
        pace = f"On test, units age {factor or 'as the regression says'}, and fail in the same ways as in the field."
    return [
        span,
        *[f"The costs, as given on the command line, are {costs}. Any other is 0."] * bool(costs),
        "Every rejected unit is replaced by a new one, which is screened in turn.",
        pace,
        *[f"The units in the field have {', '.join(question.at)}."] * bool(question.at),
    ]
