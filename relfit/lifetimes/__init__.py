"""Questions about a lifetime's population and hazard. The models themselves are at the top level."""

from relfit.lifetimes.orders import stochastic_orders
from relfit.lifetimes.populations import ageing_rate, class_probability, hazard_variance
from relfit.lifetimes.shapes import hazard_shape

__all__ = ["ageing_rate", "class_probability", "hazard_shape", "hazard_variance", "stochastic_orders"]
