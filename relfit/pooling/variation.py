"""Which parameters of a model can differ between groups, and how a group's value follows from the centre's."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from relfit.core import math as xp
from relfit.core.domains import Domain
from relfit.core.errors import ModelError
from relfit.core.fields import Parameter, ParameterSpec
from relfit.core.guides import Scales
from relfit.core.math import Array
from relfit.core.model import Model
from relfit.core.piece import Piece
from relfit.core.wording import listed
from relfit.data.lifetimes import Lifetimes
from relfit.lifetimes.classes import Classes
from relfit.lifetimes.competing import CompetingRisks
from relfit.lifetimes.limited import LimitedFailure
from relfit.lifetimes.mixture import Mixture
from relfit.lifetimes.standard import Weibull

Limits = Mapping[str, Sequence[float]]
_LEVELS = ("scale", "mu", "drift", "rate", "a", "factor", "ratio")
"""The names under which the families set how soon units fail, or how fast they wear."""
_SHAPE_CHANGE = 0.3


def usual_parameters(model: Model) -> list[str]:
    """What varies by default: the defective share, and the scale of the other units' life."""
    found = _usual(model._resolve(lambda name, *_: name))
    if not found:
        raise ModelError(
            f"Say which parameters differ between groups, with vary=. This model has {listed(model._parameters())}."
        )
    return found


def _usual(named: Any) -> list[str]:
    """``named`` is a model in which each parameter holds its own name."""
    if isinstance(named, LimitedFailure):
        return [named.p]
    if isinstance(named, Mixture):
        weights = list(named._own_weights().values())
        return weights * (len(weights) == 1) + _usual(list(named.components.values())[-1])
    if isinstance(named, CompetingRisks):
        return [name for mode in named.modes.values() for name in _usual(mode)]
    own = {field: vars(named)[field] for field, spec in named._specs.items() if isinstance(spec, ParameterSpec)}
    inner = _usual(named.base) if "base" in named._specs else []
    if isinstance(named, Classes):
        return [own["weight"], *inner]
    return [own[field] for field in _LEVELS if field in own][:1] or inner


def check_movable(model: Model, names: Sequence[str], limits: Limits) -> None:
    """Refuse parameters that cannot take a value for each group."""
    single: dict[str, tuple[Parameter, Domain]] = {}

    def note(name: str, value: Parameter, spec: ParameterSpec, *_: Any) -> Parameter:
        if not spec.many:
            single[name] = value, _range(name, spec, limits)
        return name

    mixtures = [piece for piece in model._resolve(note)._walk() if isinstance(piece, Mixture)]
    tied = {weight for each in mixtures if len(each.components) > 2 for weight in each._own_weights().values()}
    for name in names:
        if name not in single:
            raise ModelError(f"'{name}' is not a parameter that can vary. The model has {listed(single)}.")
        if name in tied:
            raise ModelError(
                f"'{name}' cannot vary by itself, since the weights of three or more classes must still sum to 1. "
                "Write the model as a mixture of two classes, one of which is a mixture itself."
            )
        value, domain = single[name]
        if isinstance(value, float) and not domain.low < value < domain.high:
            raise ModelError(f"'{name}' is fixed at {value:g}, the end of its range, so it cannot vary. Make it None.")


def _range(name: str, spec: ParameterSpec, limits: Limits) -> Domain:
    return Domain(limits[name][0], limits[name][1]) if name in limits else spec.domain


def shifted(model: Model, shifts: Mapping[str, Array], limits: Limits, quantile: float | None) -> Model:
    """The model with these parameters moved on their natural scale: log, logit or plain.

    With a ``quantile``, a Weibull whose shape moves turns about that quantile of its life and not about its scale.
    """
    centre = model._parameters()

    def move(name: str, value: Parameter, spec: ParameterSpec, piece: Piece, _: Any) -> Parameter:
        shift, shape = shifts.get(name), name.removesuffix("scale") + "shape"
        if quantile is not None and isinstance(piece, Weibull) and shape in shifts and name not in limits:
            turn = math.log(-math.log1p(-quantile)) * (1 / centre[shape] - 1 / piece.shape)
            shift = turn if shift is None else shift + turn
        domain = _range(name, spec, limits)
        return value if shift is None else domain.unlink(domain.link(value) + shift)

    return model._resolve(move)


def weibull_shapes(model: Model) -> list[str]:
    return [piece.shape for piece in model._resolve(lambda name, *_: name)._walk() if isinstance(piece, Weibull)]


def quantile_inside(model: Model, data: Any) -> float:
    """A quantile of life that the data reach. Where there are classes, the defective ones mostly fail in them."""
    if not isinstance(data, Lifetimes) or any(isinstance(piece, Classes) for piece in model._walk()):
        return 0.5
    return min(max(float(f"{data.count[data.failed].sum() / data.count.sum():.1g}"), 1e-4), 0.5)


def ordinary_change(model: Model, name: str, limits: Limits, scales: Scales) -> Array:
    """How large a shift of this parameter is to be expected, for priors. ``model`` has its values already."""
    found = [1.0]

    def note(own: str, value: Parameter, spec: ParameterSpec, piece: Piece, inner: Scales) -> Parameter:
        if own != name:
            return value
        domain = _range(name, spec, limits)
        if not domain.has_low and not domain.has_high:
            # No logarithm takes the units out of such a parameter.
            slope = spec.guide(piece, inner).slope
            found[0] = xp.absolute(slope) if xp.is_symbolic(slope) else abs(slope)
        return value

    model._resolve(note, scales)
    return _SHAPE_CHANGE if name in weibull_shapes(model) else found[0]
