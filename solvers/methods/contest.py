"""`cir-fgks` with a penalty that is not convex, which takes over once TV has found its λ and its image.

A search of its own would fail, since detail that one large λ has wiped out does not come back. So a rival gets the λ
at which it pulls on TV's image about as hard as TV does. Under the penalty `auto`, TV and each rival then take one
step with the same data held out, and TV stays unless a rival predicts those clearly better.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..problem.problem import Problem
from ..problem.result import Reason
from ..rules.holdout import lead, losses_of
from ..rules.search import HoldOutSearch
from .descent import Descent, DescentState
from .stepper import Iteration

_TV_STEPS = 3  # at its chosen λ, before the others start
_WARM_UP = 4  # iterations of TV, where a pilot has chosen for a volume
# Set on the tuning scenes of benchmarks/textures.py and benchmarks/generated.py.
_PULL = {"structure": (0.77, 0.5), "tv": (1.0, 1.0)}  # beside that of TV: in a slice, and in a volume
# Where the noise is low, the best prediction needs a smaller λ than the best image. In a slice, the winner's λ is
# raised as far as TV's was below this multiple of the λ that the noise suggests.
_NOISE_MULTIPLE, _MOST_RAISE = 1.0, 2.4


class _Rival(NamedTuple):
    penalty: str
    p: float
    lead: float  # deviations by which it must predict better than TV
    ahead: float  # how many times as much it must gain as any earlier rival


# Edges that are too sharp hardly show in the data, so the sharper a rival is, the more it has to prove.
_RIVALS = _Rival("structure", 0.9, 1.0, 0.0), _Rival("structure", 0.5, 4.0, 1.3), _Rival("tv", 0.5, 6.0, 2.3)


class _Entrant(NamedTuple):
    penalty: str
    p: float
    lam: float
    losses: np.ndarray


class Contest(Descent):
    def __init__(self, problem: Problem, state: DescentState | None) -> None:
        settings = problem.settings
        is_searched = settings.rule == "auto" and settings.lam is None
        follows_tv = settings.tv_lam or (is_searched and settings.penalty_type.follows_tv and settings.p < 1)
        self.named = (settings.penalty, settings.p) if follows_tv else None
        self.is_open = bool(follows_tv or (is_searched and settings.tries_rivals))
        if follows_tv:
            problem.adopt("tv", 1.0, settings.tv_lam)
        super().__init__(problem, state)
        self.settings = settings
        if (decided := self.path.state).penalty:
            self.is_open = False
            self._switch(decided.penalty, decided.p, settings.lam)

    def step(self) -> Iteration | Reason:
        step = super().step()
        if not (self.is_open and self.path.state.final and isinstance(step, Iteration)) or self.blank:
            return step
        path, state = self.path, self.path.state
        state.searched_lam = state.lam
        if self.named and self.settings.tv_lam:
            state.iterations += 1
            if state.iterations < _WARM_UP:
                return replace(step, final=False)
            self._afresh()
            self._switch(*self.named, self.settings.lam)
        elif self.named and isinstance(path, HoldOutSearch):
            self._settle_tv()
            self._take_over(*self.named, self._pull() * self._raise(path))
        elif isinstance(path, HoldOutSearch) and state.trials and not state.cut_short:
            self._compare(path)
        self.is_open, state.penalty, state.p = False, self.problem.settings.penalty, self.problem.settings.p
        return replace(step, final=False)

    def _afresh(self) -> None:
        self.steps.count = self.products.count = 0
        self.smoothing.state.excess, self.changes = 1.0, []

    def _switch(self, name: str, p: float, lam: float | None = None) -> None:
        """A `lam` is in the user's units."""
        del self.penalty
        self.problem.adopt(name, p, lam)
        self.path.state.lam = self.problem.fixed_lam or self.path.state.lam
        self.penalty, self.normal = self.problem.penalty, replace(self.normal, p=p)
        self.path.normal = self.smoothing.normal = self.normal
        self._reweigh()

    def _settle_tv(self) -> None:
        for _ in range(_TV_STEPS):
            if not self.problem.interrupted():
                super().step()

    def _pull(self) -> float:
        """xᵀλLᵀW²Lx, which is how much the penalty holds the image back from its data."""
        alone = self.problem.images.alone.dots(self.x[None], self.penalty.gradient(self.x))
        return self.path.state.lam * float(self.problem.communicator.sum(alone)[0])

    def _raise(self, path: HoldOutSearch) -> float:
        if len(self.problem.images.block.shape) == 3 or not path.least_misfit:
            return 1.0
        noise = math.sqrt(path.least_misfit * path.fitted.norm(self.residual))
        return min(max(path.lam_for_noise(noise, _NOISE_MULTIPLE) / path.state.lam, 1.0), _MOST_RAISE)

    def _take_over(self, name: str, p: float, pull: float) -> None:
        state = self.path.state
        assert state.searched_lam
        self._afresh()
        state.lam = replace(self.normal, p=p).lam_for(state.searched_lam / self.normal.mean) / 2  # for τ
        self._switch(name, p)
        if (own := self._pull()) > 0 and pull > 0:
            state.lam *= _PULL[name][len(self.problem.images.block.shape) == 3] * pull / own
            self._reweigh()

    def _entrant(self, path: HoldOutSearch) -> _Entrant:
        settings, losses = self.problem.settings, losses_of(self.problem, self.residual, path.held)
        return _Entrant(settings.penalty, settings.p, path.state.lam, losses)

    def _try_step(self, path: HoldOutSearch) -> _Entrant:
        """How well the image predicts after one more step, which is then taken back."""
        x, prediction = self.x.copy(), self.prediction.copy()
        super().step()
        entrant = self._entrant(path)
        self.x[:], self.prediction[:] = x, prediction
        np.subtract(self.problem.data, prediction, out=self.residual)
        return entrant

    def _gain(self, new: _Entrant, old: _Entrant) -> float:
        return float(self.problem.communicator.sum(np.sum(old.losses - new.losses)))

    def _compare(self, path: HoldOutSearch) -> None:
        problem = self.problem
        path.hold_out()
        self._settle_tv()
        best = plain = self._entrant(path)
        raised, most, pull = self._raise(path), 0.0, self._pull()
        if not problem.interrupted():
            # On a large and noisy scan TV is still improving, so that any next step would look like a win.
            self._afresh()
            self._reweigh()
            if self._gain(further := self._try_step(path), plain) > 0:
                plain = further
            for name, p, clear, ahead in _RIVALS:
                self._take_over(name, p, pull)
                rival = self._try_step(path)
                gain = self._gain(rival, plain)
                if lead(rival.losses, plain.losses, problem.communicator) > clear and gain > ahead * most:
                    best = rival
                most = max(most, gain)
        else:
            path.state.cut_short = True
        path.state.lam = best.lam * raised
        self._afresh()
        self._switch(best.penalty, best.p)
        path.refit()

    def finish(self) -> np.ndarray:
        problem, state = self.problem, self.path.state
        if isinstance(self.path, HoldOutSearch) and state.searched_lam and state.p != 1:
            problem.settings = replace(problem.settings, tv_lam=state.searched_lam * self.path.unit)
        if self.settings.tries_rivals and state.penalty and state.trials and not state.cut_short:
            message = "The penalty tv was kept, since no other predicts held-out values clearly better."
            if state.p != 1:
                message = (
                    f"The penalty {state.penalty} with p = {state.p:g} and lambda "
                    f"{state.lam * problem.units.lam:.4g} was chosen, since it predicts held-out values better "
                    "than plain tv."
                )
            problem.report.note("penalty", f"{message} --penalty sets it.", state.penalty)
        return super().finish()
