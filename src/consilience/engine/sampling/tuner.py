"""What a user of BUGS would try by hand: other forms of the model, smaller steps, a longer warm-up, thinning."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from consilience.engine.density.density import Form
from consilience.engine.density.driver import COST
from consilience.engine.density.whitening import LEAST_STRETCH, estimate_whitening, estimate_with_curves
from consilience.engine.density.workspace import Workspace
from consilience.engine.sampling import head_start
from consilience.engine.sampling.anchors import anchors_at, unsummed
from consilience.engine.sampling.centring import estimate_centring, random_effects
from consilience.engine.sampling.chain import Tuning
from consilience.engine.sampling.chains import CHAINS, FAILING_DIVERGENCES, FIRST_DRAWS, WARMUP, Chains
from consilience.engine.sampling.jumps import without_idle_slices
from consilience.engine.sampling.modes import find_modes
from consilience.engine.sampling.pivots import find_anchors
from consilience.engine.sampling.plateaus import on_plateaus
from consilience.engine.sampling.propriety.search import flat_parameters, refuse_improper
from consilience.engine.sampling.scouts import (
    LEAST_LOG_ODDS,
    grossly_misfits,
    higher_ground,
    other_modes,
    scout_starts,
    scouts_affordable,
    starts_at,
)
from consilience.engine.sampling.starts import free_at
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, Mask

# Chains that a sound pilot has brought to the posterior need a shorter warm-up.
PILOT_DRAWS, UNMIXED_ESS, SOUND_PILOT_ESS, SECOND_WARMUP = 200, 15, 80, 120
# Beyond so many nanoseconds for a gradient, every stage starts short. A warm-up that falls short is made again.
MANY_ROWS, BRIEF_WARMUP, BRIEF_DRAWS = 250_000, 100, 300
# The depth is a refit's, which must give up within its budget if the posterior is too hard.
THRIFTY_WARMUP, THRIFTY_ACCEPTANCE, THRIFTY_DEPTH = 60, 0.85, 7
EXPLORATIONS = 4
# A mode with a tenth of the mass of the chains' own is reported apart. A lesser one is hopped to.
RIVAL_LOG_ODDS, MOST_LOCAL_MODES = np.log(0.1), 3
ACCEPTANCES = (0.8, 0.9, 0.97, 0.995)
# The share of the draws above which steps are made smaller. Even fewer divergences can mark a region that is missed,
# so a main fit tolerates none while its work is cheap. Once a thrifty one is dear, it starts again only if it must.
TOLERATED_DIVERGENCES, CHEAP_WORK, DEAR_WORK = 0.0005, 2e9, 15e9
# Steps per effective draw above which mixing is slow, and per draw above which NUTS is clearly struggling.
SLOW_MIXING, LONG_TRAJECTORY = 40, 400
WORTHWHILE_GAIN, WHITENING_ROUNDS = 5, 3
WHITENING_DRAWS, THRIFTY_WHITENING_DRAWS, MOST_WHITENING_VALUES = 600, 2000, 10_000_000
# The share of trajectories that end at a constraint above which slice steps are tried, if a sweep is cheap enough.
WALLED_IN, MOST_SLICING_WORK = 0.1, 2e6
# Estimated nanoseconds to look for a ridge that makes the posterior improper: at first, and if the chains struggle.
QUICK_RIDGES, THOROUGH_RIDGES = 5e7, 10e9
# Of the density, in one slice step.
SLICE_EVALUATIONS = 6
# Thinning aims at this many effective draws for each that is kept.
EFFICIENCY, MOST_THINNING, THINNING_ROUNDS = 0.15, 1000, 2


@dataclass
class Tuner:
    """Only the `main` fit has a pilot run; a refit starts from its form. One that is `checking` makes sure that the
    posterior exists. One that is `scouting` searches for other modes: in full if it is checking, and else briefly.

    Where gradients are dear it is `thrifty`: it warms up briefly, and keeps its draws as it learns the correlations.
    """

    chains: Chains
    wanted_ess: int
    max_work: float
    main: bool
    checking: bool = True
    scouting: bool = True
    recentring: bool = True
    # By slot, the parameters that were given slice steps for their plateaus.
    plateaus: Mask = field(init=False)

    def __post_init__(self) -> None:
        self.plateaus = np.zeros_like(self.chains.density.informed)

    @property
    def thrifty(self) -> bool:
        return self.chains.tuning.trusting

    def begin(self, draws: int) -> None:
        """Make the first draws, in whichever form and tuning mix well, or refuse a posterior that is improper."""
        chains = self.chains
        if not (self.checking and len(flat_parameters(chains.density))):
            self._begin(draws)
            return
        check = partial(refuse_improper, chains.density, chains.positions[:, 0].copy(), chains.workers)
        conclusive = check(QUICK_RIDGES)
        try:
            self._begin(draws)
        except InputError:
            check(THOROUGH_RIDGES)
            raise
        if chains.mixing[1] > 1.02 or chains.divergences:
            check(min(max(chains.work / 4, QUICK_RIDGES), THOROUGH_RIDGES))
        if not conclusive:
            refuse_improper(chains.density, chains.positions[:, 0], chains.workers, QUICK_RIDGES)

    def _begin(self, draws: int) -> None:
        chains = self.chains
        piloted = self.main and (chains.density.form.sliced.any() or random_effects(chains.density))
        if piloted or not head_start.is_worthwhile(chains.density):
            self._slice_plateaus(chains.positions)
        if piloted:
            self._begin_with_pilot(draws)
        elif head_start.is_worthwhile(chains.density):
            self._begin_thriftily(draws)
        else:
            chains.extend(draws)
        if not (chains.density.dimension and self.max_work):
            return
        if self._slice_plateaus(chains.flat):
            chains.restart()
        if self.plateaus.any() and self._is_slow():
            self._try(self._leave_plateaus)
        for change in (self._reshape, self._slice_everything):
            if chains.density.smooth.size and chains.steps > LONG_TRAJECTORY * chains.total:
                self._try(change)
        if found := find_anchors(chains):
            chains.positions = found[1]
            chains.restart(anchors=found[0])
        others = self._scout()
        for _ in range(EXPLORATIONS):
            rugged = self._leave_minor_modes()
            if not ((rugged or grossly_misfits(chains.density, chains.positions)) and self._explore()):
                break
        self.take_smaller_steps()
        if (chains.mixing[1] > 1.3 and self._can_start_again()) if self.thrifty else chains.mixing[1] > 1.1:
            # Warm-up may not have reached the posterior. Go on from where it got to.
            self._recentre()
            self.before_extending()
            chains.restart(warmup=THRIFTY_WARMUP if self.thrifty else 3 * WARMUP)
            self._leave_minor_modes()
        for _ in range(0 if self.thrifty else WHITENING_ROUNDS):
            if not (self._is_slow() and self._try(self._reshape)):
                break
        chains.trimmed = chains.rejections > WALLED_IN * chains.total
        if (chains.trimmed and self._is_slow()) or (chains.divergent_share > FAILING_DIVERGENCES and not self.thrifty):
            self._try(self._slice_everything)
        if others and not find_modes(chains.density, chains.draws):
            self._hop_to(others)
        if len(chains.density.sites.stepped) or chains.tuning.anchors is not None:
            self._thin()

    def take_smaller_steps(self) -> None:
        """Start again with a higher acceptance rate while there are too many divergences, and one is left to try."""
        chains = self.chains
        while self._can_start_again():
            higher = [acceptance for acceptance in ACCEPTANCES if acceptance > chains.tuning.acceptance]
            if chains.divergent_share <= self._tolerated_divergences() or not higher:
                return
            leap = chains.divergent_share > 4 * FAILING_DIVERGENCES and not self.thrifty
            acceptance = higher[:2][-1] if leap else higher[0]
            self._recentre()
            self.before_extending()
            usual = BRIEF_WARMUP if chains.density.gradient_cost > MANY_ROWS else WARMUP
            warmup = THRIFTY_WARMUP if self.thrifty else max(chains.tuning.warmup, 2 * usual)
            chains.restart(acceptance=acceptance, warmup=warmup)

    def _tolerated_divergences(self) -> float:
        if self.thrifty and not (self.main and self.chains.work < DEAR_WORK):
            return FAILING_DIVERGENCES
        return 0 if self.main and self.chains.work < CHEAP_WORK else TOLERATED_DIVERGENCES

    def before_extending(self) -> None:
        """Chains in different modes would teach a map that suits none."""
        chains = self.chains
        if self.thrifty and chains.tuning.whitening:
            modes = find_modes(chains.density, chains.draws)
            if not (modes and modes.settled):
                self._whiten()

    def _is_slow(self) -> bool:
        chains, ess = self.chains, self.chains.mixing[0]
        return 2 * ess < self.wanted_ess and chains.steps / ess > SLOW_MIXING and chains.work < self.max_work / 2

    def _price(self) -> float:
        """The work for an effective draw, marked up if the run fails by its divergences."""
        chains = self.chains
        failing = max(chains.divergent_share / FAILING_DIVERGENCES - 1, 0)
        return chains.draw_cost * chains.length / chains.mixing[0] * (1 + 10 * failing)

    def _begin_thriftily(self, draws: int) -> None:
        chains = self.chains
        acceptance, whitening = max(chains.tuning.acceptance, THRIFTY_ACCEPTANCE), head_start.head_start(chains)
        depth = chains.tuning.depth if self.main else THRIFTY_DEPTH
        chains.tuning = Tuning(THRIFTY_WARMUP, acceptance, whitening, depth, trusting=True)
        chains.extend(PILOT_DRAWS)
        if not self.main and chains.steps > 0.9 * 2**depth * chains.total and chains.mixing[1] > 1.3:
            # Nearly every trajectory was cut short, and the chains are far apart.
            self.max_work = 0
        if self._can_start_again():
            self.before_extending()
            chains.discard()
            chains.extend(draws)

    def _can_start_again(self) -> bool:
        chains = self.chains
        return chains.work + self.thrifty * (FIRST_DRAWS + THRIFTY_WARMUP) * chains.draw_cost < self.max_work

    def _begin_with_pilot(self, draws: int) -> None:
        """The pilot's own form is taken up again if it mixed well, and the form that was learnt from it does not."""
        chains = self.chains
        if brief := chains.density.gradient_cost > MANY_ROWS:
            chains.tuning, draws = replace(chains.tuning, warmup=BRIEF_WARMUP), BRIEF_DRAWS
        chains.extend(PILOT_DRAWS // (1 + brief))
        sound = chains.mixing[0] > SOUND_PILOT_ESS and not chains.divergences
        price, undo = self._price(), chains.checkpoint()
        if (chains.density.form.sliced & ~self.plateaus).any():
            form = without_idle_slices(chains.density, chains.flat)
            self._reform(replace(form, sliced=form.sliced | self.plateaus))
        self._recentre()
        self._whiten()
        if chains.tuning.whitening and chains.mixing[0] < UNMIXED_ESS:
            # The chains were still far along a ridge, where the posterior has another shape. Now they can leave it.
            chains.discard()
            chains.extend(PILOT_DRAWS // (1 + brief))
            self._recentre()
            self._whiten()
        if chains.mixing[0] > SOUND_PILOT_ESS and not (chains.divergences or brief):
            chains.tuning = replace(chains.tuning, warmup=SECOND_WARMUP)
        chains.discard()
        chains.extend(draws)
        if sound and self._price() > 3 * price:
            undo()
            self.recentring = False
            chains.extend(draws - chains.length)

    def _scout(self) -> list[Array]:
        """Draws from each mode that matters, if there are several. Chains are moved to those that rival their own.

        A refit also looks where its parent met a local mode, which other evidence may have made a real one.
        """
        chains, density, seeds = self.chains, self.chains.density, self.chains.seeds / "scouts"
        starts = starts_at(density, chains.flat, chains.local_modes)
        if self.scouting and (count := scouts_affordable(density, chains.work, brief=not self.checking)):
            free = free_at(density, chains.flat[:, :: chains.total // 50])
            starts += scout_starts(density, free, count, seeds.generator(), chains.workers)
        if not (starts and (found := other_modes(density, chains.flat, starts, chains.tuning, seeds, chains.workers))):
            return []
        self._note_local_modes([mode.values[:, -1] for mode in found])
        if not (real := [mode.values for mode in found if mode.log_odds > LEAST_LOG_ODDS]):
            return []
        own = chains.draws[:, 0, :: max(1, chains.length // 100)]
        rivals = [mode.values[:, -1] for mode in found if mode.log_odds > RIVAL_LOG_ODDS]
        # Chains that already hop between a pivot's values will hop to these too.
        if rivals and chains.tuning.anchors is None:
            chains.positions = np.column_stack([*rivals[: CHAINS // 2], chains.positions])[:, :CHAINS]
            chains.restart()
        return [own, *real]

    def _note_local_modes(self, values: list[Array]) -> None:
        chains, density = self.chains, self.chains.density
        chains.local_modes = np.full((min(len(values), MOST_LOCAL_MODES), len(density.weights)), np.nan)
        chains.local_modes[:, density.parameters] = values[:MOST_LOCAL_MODES]

    def _hop_to(self, modes: list[Array]) -> None:
        """No chain stays in the other modes, so R-hat cannot tell if they are visited as often as they should be."""
        chains, density = self.chains, self.chains.density
        anchors = anchors_at(density, [free_at(density, values) for values in modes], unsummed(density), 20)
        log_odds = anchors.log_masses - anchors.log_masses.max()
        # Chains may have left their first mode for a far better one.
        if len(best := [k for k in np.argsort(-log_odds).tolist() if log_odds[k] > 2 * LEAST_LOG_ODDS]) < 2:
            return
        chains.positions = np.column_stack([modes[best[k % len(best)]][:, -1 - k] for k in range(CHAINS)])
        self.recentring = False
        pivots = [] if chains.tuning.anchors is None else [chains.tuning.anchors]
        chains.restart(anchors=np.concatenate([*pivots, anchors.table(best)]))

    def _leave_minor_modes(self) -> bool:
        """A chain that is trapped where the posterior has next to no mass begins again from one that is not."""
        chains = self.chains
        modes = find_modes(chains.density, chains.draws)
        if modes and (trapped := [chain for mode in modes.negligible() for chain in mode.chains]):
            best = chains.draws[:, modes.found[0].chains[0]]
            if modes.settled:
                self._note_local_modes([chains.positions[:, mode.chains[0]] for mode in modes.negligible()])
            chains.positions[:, trapped] = best[:, chains.length // CHAINS * np.array(trapped)]
            chains.abandoned += len(trapped) * modes.settled
            chains.restart()
        return modes is not None

    def _explore(self) -> bool:
        """Where there is one local mode there may be many, and the best that the chains found need not be good."""
        chains, form = self.chains, self._all_sliced()
        seeds = chains.seeds / "explorers" / int(chains.work)
        if not (
            form
            and (better := higher_ground(chains.density, form, chains.flat, chains.positions, seeds, chains.workers))
        ):
            return False
        chains.positions = np.column_stack([better[chain % len(better)] for chain in range(CHAINS)])
        chains.restart()
        return True

    def _thin(self) -> None:
        """Cheap steps mix slowly. Rather than store them all, keep one in several, and warm up for as many more."""
        chains = self.chains
        for _ in range(THINNING_ROUNDS):
            affordable = (self.max_work - chains.work) / (20 * (FIRST_DRAWS + WARMUP) * chains.draw_cost)
            wanted = EFFICIENCY * chains.total / chains.mixing[0]
            if (factor := int(min(wanted, affordable, MOST_THINNING / chains.tuning.thinning))) < 3:
                return
            chains.restart(warmup=WARMUP, thinning=factor * chains.tuning.thinning)

    def _try(self, change: Callable[[], bool]) -> bool:
        """Start again after a change, and go back to the earlier draws unless it helped. True if it helped much."""
        chains = self.chains
        earlier, undo = self._price(), chains.checkpoint()
        if change():
            chains.restart()
            if (later := self._price()) < earlier:
                return later < earlier / 2
        undo()
        return False

    def _reshape(self) -> bool:
        """Learn the correlations again, and the centring too if the chains had not yet met."""
        chains, density = self.chains, self.chains.density
        if chains.mixing[1] > 1.05:
            self._recentre()
        if chains.density is density or not chains.tuning.whitening:
            self._whiten()
        return chains.density is not density or chains.tuning.whitening is not None

    def _slice_plateaus(self, draws: Array) -> bool:
        """True if the draws, (parameter, draw), show new ones, and slice steps can be afforded for them."""
        chains, form = self.chains, self.chains.density.form
        if not (new := on_plateaus(chains.density, draws) & ~form.sliced).any():
            return False
        try:
            density = chains.density.reformed(replace(form, sliced=form.sliced | new, recentred=form.recentred & ~new))
        except InputError:
            return False
        if CHAINS * (WARMUP + FIRST_DRAWS) * SLICE_EVALUATIONS * density.sites.table[:, COST].sum() > self.max_work:
            return False
        chains.density, self.plateaus = density, self.plateaus | new
        chains.tuning = Tuning(WARMUP, chains.tuning.acceptance)
        return True

    def _leave_plateaus(self) -> bool:
        """A plateau that could be reached from the start values may be out of reach of the posterior."""
        chains, form = self.chains, self.chains.density.form
        if (idle := self.plateaus & ~on_plateaus(chains.density, chains.flat)).any():
            self._reform(replace(form, sliced=form.sliced & ~idle))
        return bool(idle.any())

    def _all_sliced(self) -> Form | None:
        density = self.chains.density
        affordable = 0 < len(density.smooth) * density.gradient_cost < MOST_SLICING_WORK
        return replace(density.form, sliced=density.graph.random & ~density.graph.discrete) if affordable else None

    def _slice_everything(self) -> bool:
        """Slice steps are slow, but walls, gaps and sharp bends do not stop them."""
        if form := self._all_sliced():
            self.chains.tuning = Tuning(WARMUP, anchors=self.chains.tuning.anchors)
            self._reform(form)
        return form is not None

    def _recentre(self) -> None:
        if self.recentring and random_effects(self.chains.density):
            self._reform(estimate_centring(self.chains.density, self.chains.flat))

    def _reform(self, form: Form) -> None:
        chains = self.chains
        chains.density = chains.density.reformed(form)
        if chains.tuning.whitening:
            self._whiten()

    def _whiten(self) -> None:
        chains, density, whitening = self.chains, self.chains.density, None
        if len(density.smooth) > 1:
            at_once = int(
                np.clip(MOST_WHITENING_VALUES // (density.dimension + len(density.prior_inputs)), 100, WHITENING_DRAWS)
            )
            kept = chains.flat[:, :: math.ceil(chains.total / (THRIFTY_WHITENING_DRAWS if self.thrifty else at_once))]
            parts = np.array_split(kept, math.ceil(kept.shape[1] / at_once), axis=1)
            free, workspace = np.hstack([free_at(density, part) for part in parts]), Workspace(density)
            gradients = np.array([workspace.log_density(point)[1] for point in free.T]).T
            most = max(4, int(density.gradient_cost / len(density.smooth)))
            pair = free[density.smooth], gradients[density.smooth]
            whitening = estimate_with_curves(*pair) if self.thrifty else estimate_whitening(*pair, most)
        # A map that is cheap beside the gradient need gain less.
        least = min(LEAST_STRETCH + 10 * whitening.cost / density.gradient_cost, WORTHWHILE_GAIN) if whitening else 0
        worthwhile = whitening and (self.thrifty or whitening.gain > least)
        chains.tuning = replace(chains.tuning, whitening=whitening if worthwhile else None)
