"""Maps from the whole real line, where NUTS moves, to each parameter's range."""

from dataclasses import dataclass, replace

from consilience.language.distributions.continuous import Beta, Gamma, LogNormal, Normal, Student
from consilience.language.distributions.internal import LogOdds
from consilience.language.distributions.law import Law
from consilience.language.maths import special as m
from consilience.language.maths.calculus import substitute
from consilience.language.maths.terms import INFINITY, LITERAL, ZERO, Term, input_term


@dataclass(frozen=True)
class Transform:
    """A parameter's `value` and `log_density` (with the Jacobian) at `free`, and the way back from a value."""

    value: Term
    log_density: Term
    inverse: Term
    log_slope: Term


@dataclass(frozen=True)
class ExtraInputs:
    """The inputs that a stochastic kernel has after its statement's own, in this order."""

    value: Term
    free: Term
    weight: Term
    data_precision: Term
    data_mean: Term

    @classmethod
    def after(cls, inputs: int) -> "ExtraInputs":
        return cls(*map(input_term, range(inputs, inputs + 5)))


def to_support(law: Law, extras: ExtraInputs) -> Transform:
    """The transform from the whole line to a law's support."""
    (least, most), free, x = law.limits, extras.free, extras.value
    if law.distribution.discrete:
        # Each whole number has a unit of the line, so that slice steps and start values need no special case.
        value, inverse, log_slope = m.floor(free + 0.5), x, ZERO
    elif least is -INFINITY and most is INFINITY:
        value, inverse, log_slope = free, x, ZERO
    elif most is INFINITY:
        value, inverse, log_slope = least + m.exp(free), m.log(x - least), free
    elif least is -INFINITY:
        value, inverse, log_slope = most - m.exp(free), m.log(most - x), free
    else:
        value = least + (most - least) * m.expit(free)
        inverse = m.log(x - least) - m.log(most - x)
        log_slope = m.log(most - least) - m.softplus(free) - m.softplus(-free)
    return Transform(value, law.log_density(value) + log_slope, inverse, log_slope)


def free_moments(law: Law) -> tuple[Term, Term] | None:
    """Roughly, a random effect's location and precision in its free coordinate. None if it is not of that shape."""
    distribution, first, second = law.distribution, *(*law.arguments, ZERO, ZERO)[:2]
    # Users of JAGS trim a beta distribution's very ends, which hardly changes its shape.
    trimmed = isinstance(distribution, Beta) and all(
        limit.operation is LITERAL and abs(limit.number - end) <= 0.001
        for limit, end in zip(law.limits, (0, 1), strict=True)
    )
    if law.bounded and not trimmed:
        return None
    if isinstance(distribution, Normal | Student | LogNormal):
        return first, second
    if isinstance(distribution, Beta | LogOdds):
        (mean, variance), (other_mean, other_variance) = _log_gamma_moments(first), _log_gamma_moments(second)
        return mean - other_mean, 1 / (variance + other_variance)
    if isinstance(distribution, Gamma):
        mean, variance = _log_gamma_moments(first)
        return mean - m.log(second), 1 / variance
    return None


def _log_gamma_moments(shape: Term) -> tuple[Term, Term]:
    return m.log(shape + 0.5) - 1 / shape, 1 / (shape + 0.5) + 1 / (shape * shape)


def recentred(law: Law, extras: ExtraInputs, mean: Term, precision: Term) -> Transform:
    """A random effect, standardised as if its data were one normal observation of its free coordinate.

    With no data precision this is the non-centred form; with a great deal, the centred one.
    In between it removes the funnel at both ends. Any setting leaves the posterior unchanged.
    """
    total = precision + extras.data_precision
    sd = 1 / m.sqrt(total)
    pull = extras.data_precision * (extras.data_mean - mean) * (sd * sd)
    deviation, log_slope = pull + extras.free * sd, -0.5 * m.log(total)
    plain = to_support(law, replace(extras, free=mean + deviation))
    log_density = plain.log_density
    if isinstance(law.distribution, Normal | Student | LogNormal):
        # The deviation is kept apart from the mean, which would swallow its digits in the funnel's neck.
        shape = law.distribution if isinstance(law.distribution, Student) else Normal()
        log_density = shape.log_density(deviation, ZERO, *law.arguments[1 : len(shape.arguments)])
    inverse = (plain.inverse - mean - pull) / sd
    return Transform(plain.value, log_density + log_slope, inverse, plain.log_slope + log_slope)


def unbounded_density(law: Law, inputs: int) -> Term:
    """The log density of the free coordinate, in terms of the value, which follows the block's `inputs`."""
    extras = ExtraInputs.after(inputs)
    if law.distribution.discrete:
        return law.log_density(extras.value)
    transform = to_support(law, extras)
    return substitute([law.log_density(extras.value) + transform.log_slope], {extras.free: transform.inverse})[0]
