"""The options of a solve, which every operator and every front door shares."""

from dataclasses import dataclass
from typing import Any

from .declaration import CT, MATRIX, Group, declared, option
from .kinds import NON_NEGATIVE, NUMBER, POSITIVE, Choice, Name, RuleOrNumber, Switch, Whole


class _Unstated(float):
    """The default of p, which a caller's own 1 is not."""


# fmt: off


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    penalty: str | None = option(
        "penalty.type", Name(),
        "learned, tv, structure, l1, smooth, wavelet, a sum such as tv+0.3*l1, or auto to let the data choose.",
        Group.EVERYDAY,
        default="auto, unless lambda, p or a noise figure is given; else tv for CT and blur under cir-fgks, and l1 "
        "for the rest",
    )
    p: float = option(
        "penalty.p", NUMBER, "The penalty's exponent, 0 < p <= 2.", Group.PENALTY, value=_Unstated(1), metavar="P",
        default="1, but 0.5 for structure and 2 for smooth on counts",
    )
    nonnegative: bool | None = option(
        "penalty.nonnegative", Switch(), "Keep the image at or above zero.", Group.PENALTY,
        default="on for CT and blur under cir-fgks, unless a lower bound is given",
    )
    scale_columns: bool | None = option(
        "penalty.scale_columns", Switch(), "Under l1, penalise each unknown times the norm of its column.",
        Group.PENALTY, default="off, unless the penalty auto finds the unknowns to be in different units",
        operators=MATRIX,
    )
    tau: float | None = option(
        "penalty.tau", POSITIVE, "The smoothing of the penalty at zero.", Group.PENALTY,
        default="follows lambda or the image",
    )

    lam: str | float | None = option(
        "lambda.rule", RuleOrNumber(), "A number, or auto, discrepancy, optimal, gcv or wgcv.", Group.EVERYDAY,
        default="discrepancy with a noise figure, else auto", flags=("--lambda",), label="Lambda",
    )
    strength: float = option(
        "lambda.strength", POSITIVE, "Multiplies the lambda that is chosen: 0.5 keeps more detail, 2 is smoother.",
        Group.EVERYDAY, value=1.0, metavar="X",
    )
    noise_norm: float | None = option(
        "lambda.noise_norm", NON_NEGATIVE, "The norm of the noise, under the weights.", Group.LAMBDA
    )
    noise_level: float | None = option(
        "lambda.noise_level", NON_NEGATIVE, "The noise's norm over that of the clean data: 0.01 is 1%.", Group.LAMBDA
    )
    noise_sigma: float | None = option(
        "lambda.noise_sigma", NON_NEGATIVE, "The standard deviation of one value.", Group.LAMBDA
    )
    safety: float = option(
        "lambda.safety", POSITIVE, "Aim the residual at this times the noise's norm.", Group.LAMBDA, value=1.0
    )
    seed: int = option("lambda.seed", Whole(0), "Chooses the data that the rule auto holds out.", Group.LAMBDA, value=0)

    method: str = option(
        "method.name", Name(), "auto, cir-fgks, cir-flsqr, fbp, richardson-lucy, fista and others.",
        Group.SOLVER, value="auto"
    )
    filter: str | None = option(
        "method.filter", Choice(("hann", "shepp-logan", "ramp")), "Of fbp, from the smoothest to the sharpest.",
        Group.SOLVER, default="hann", operators=CT,
    )
    iterations: int | None = option(
        "method.iterations", Whole(), "The most iterations.", Group.SOLVER,
        default="400 for cir-fgks, 40 for richardson-lucy, else 100"
    )
    tol: float | None = option(
        "method.tol", NON_NEGATIVE,
        "Stop once the image changes by less than this fraction three times running. 0 never stops.", Group.SOLVER,
        default="for cir-fgks 1e-4, or under the rule auto on CT and blur once the change is lost in the "
        "noise; else 1e-5, or "
        "1e-11 in float64",
    )
    max_basis: int | None = option(
        "method.max_basis", Whole(), "The most search vectors held.", Group.SOLVER,
        default="for cir-fgks 6, or 3 on a complete scan; else 20"
    )
    restart_tol: float = option(
        "method.restart_tol", NON_NEGATIVE,
        "Restart once lambda changes by at most this fraction twice running. 0 turns that off.", Group.SOLVER,
        value=0.01,
    )
    dtype: Any = option(
        "method.dtype", Name(), "float32 or float64.", Group.SOLVER, default="float32, or a matrix's own"
    )

    @property
    def states_p(self) -> bool:
        return not isinstance(self.p, _Unstated)

    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        pairs = {it.name: (getattr(self, it.name), getattr(type(self), it.name)) for it in declared(type(self))}
        given = {name: own for name, (own, usual) in pairs.items() if own is not None and str(own) != str(usual)}
        return given | ({"p": self.p} if self.states_p else {})

    def reusable(self) -> dict[str, Any]:
        """Those of them that suit other data too, and that JSON can hold: no array does."""
        given = self.given()
        given.pop("strength", None)  # which a recipe's λ has in it
        given |= {"dtype": getattr(self.dtype, "__name__", str(self.dtype))} if "dtype" in given else {}
        return {name: value for name, value in given.items() if isinstance(value, str | float | int | list)}

    @property
    def leaves_lambda_open(self) -> bool:
        """Neither λ nor a noise figure is given, so the misfit and the penalty may be chosen too."""
        figures = self.noise_norm, self.noise_level, self.noise_sigma
        return str(self.lam).lower() in ("none", "auto") and all(figure is None for figure in figures)
