"""The first draws: after a pilot run, from a Laplace approximation, or straight from the start values."""

from dataclasses import replace

from consilience.engine.sampling.chains.single import Tuning
from consilience.engine.sampling.chains.state import ChainState
from consilience.engine.sampling.warmup import forms, laplace
from consilience.engine.sampling.warmup.forms import recentre, slice_flat_tails_at, unslice_continuous
from consilience.engine.sampling.warmup.settings import (
    BRIEF_WARMUP,
    LAPLACE_WARMUP,
    MANY_ROWS,
    Warmup,
    regime_of,
    whiten,
)

# Chains that a sound pilot has brought to the posterior need a shorter warm-up.
PILOT_DRAWS, UNMIXED_ESS, SOUND_PILOT_ESS, SECOND_WARMUP = 200, 15, 80, 120
BRIEF_DRAWS = 300
# The depth is a refit's, which must give up within its budget if the posterior is too hard.
LAPLACE_ACCEPTANCE, LAPLACE_DEPTH = 0.85, 7


def first_draws(state: ChainState, warmup: Warmup) -> ChainState:
    piloted = warmup.main and (state.density.form.sliced.any() or forms.random_effects(state.density))
    if not piloted and laplace.is_worthwhile(state.density):
        return _after_laplace_start(state, warmup)
    state = slice_flat_tails_at(state, warmup, state.positions)
    return _after_pilot(state, warmup) if piloted else warmup.runner.extend(state, warmup.draws)


def _after_laplace_start(state: ChainState, warmup: Warmup) -> ChainState:
    runner, depth = warmup.runner, state.tuning.depth if warmup.main else LAPLACE_DEPTH
    positions, whitening = laplace.laplace_start(state, runner)
    acceptance = max(state.tuning.acceptance, LAPLACE_ACCEPTANCE)
    tuning = Tuning(LAPLACE_WARMUP, acceptance, whitening, depth, fixed_scales=True)
    state = runner.extend(replace(state, positions=positions, tuning=tuning), PILOT_DRAWS)
    if not warmup.main and state.steps > 0.9 * 2**depth * state.total and runner.mixing(state).rhat > 1.3:
        # Nearly every trajectory was cut short, and the chains are far apart.
        return replace(state, hopeless=True)
    regime = regime_of(state)
    return runner.restart(regime.before_extending(state), warmup.draws) if regime.can_restart(state, warmup) else state


def _after_pilot(state: ChainState, warmup: Warmup) -> ChainState:
    runner, pilot_draws, draws = warmup.runner, PILOT_DRAWS, warmup.draws
    if state.density.gradient_cost > MANY_ROWS:
        state, pilot_draws, draws = state.retuned(warmup=BRIEF_WARMUP), PILOT_DRAWS // 2, BRIEF_DRAWS
    pilot = runner.extend(state, pilot_draws)
    sound = _is_sound(pilot, warmup)
    state = whiten(recentre(unslice_continuous(pilot)))
    state = runner.restart(shorten_warmup(repeat_pilot(state, warmup), warmup), draws)
    return return_to_pilot(state, warmup, pilot) if sound else state


def _is_sound(pilot: ChainState, warmup: Warmup) -> bool:
    return warmup.runner.mixing(pilot).ess > SOUND_PILOT_ESS and not pilot.divergences


def repeat_pilot(state: ChainState, warmup: Warmup) -> ChainState:
    """Learn the form again if the pilot was still far along a ridge, where the posterior has another shape."""
    if not (state.tuning.whitening and warmup.runner.mixing(state).ess < UNMIXED_ESS):
        return state
    return whiten(recentre(warmup.runner.restart(state, state.length)))


def shorten_warmup(state: ChainState, warmup: Warmup) -> ChainState:
    """Warm up for less time after a sound pilot, which saves about a tenth of the work on Rats."""
    sound = _is_sound(state, warmup) and state.tuning.warmup > SECOND_WARMUP
    return state.retuned(warmup=SECOND_WARMUP) if sound else state


def return_to_pilot(state: ChainState, warmup: Warmup, pilot: ChainState) -> ChainState:
    """Go on with the pilot if it mixed well, and the form that was learnt from it does not, as in Pines."""
    if not warmup.cost_per_ess(state) > 3 * warmup.cost_per_ess(pilot):
        return state
    return warmup.runner.extend(replace(pilot, centring_fixed=True), state.length - pilot.length)
