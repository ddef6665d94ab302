"""x = argmin ‖x − y‖²_C + λR(x): the inner step of `ir-fbp` under a penalty, by a few steps of `cir-fgks`."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.ndimage import gaussian_filter

from ..problem.problem import Inputs, Problem
from ..problem.result import Reason
from ..problem.settings import Settings
from .descent import Descent
from .driver import Run

_UNMODELLED = 4  # times as many steps, for a penalty that the inner conjugate gradients cannot take
_START_BLUR = 0.5, 0.8, 0.8  # pixels, that take the worst of the ramp's noise out of the first start


def first_start(target: np.ndarray) -> np.ndarray:
    return gaussian_filter(target, _START_BLUR)


def denoised(inputs: Inputs, settings: Settings, steps: int) -> tuple[np.ndarray, float, float | None]:
    """The image, λR of it, and τ."""
    steps *= 1 if settings.penalty_type.local else _UNMODELLED
    counted = {"iterations": steps, "tol": 0.0, "stops_in_noise": False}
    settings = replace(settings, method="cir-fgks", rule="fixed", strength=1.0, tv_lam=None, **counted)
    run = Run(problem := Problem(inputs, settings))
    if run.trivial_reason():
        return run.image(problem.images.zeros()), 0.0, None
    stepper = cast(Descent, run.begin(settings))
    for left in reversed(range(steps)):
        if isinstance(stepper.step(is_last=not left), Reason):
            break
    penalty = stepper.path.state.lam * stepper.penalty_value * problem.units.residual**2
    return run.image(stepper.x), penalty, stepper.tau and stepper.tau * problem.units.data
