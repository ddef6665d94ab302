"""A method's frozen settings, and the one place where defaults are chosen for every front door."""

from dataclasses import dataclass, fields, replace
from typing import Any

from ..common import validation
from ..common.errors import InputError
from ..operators.base import WINDOWS, Traits, Window
from ..options.solver import SolverOptions
from ..penalties.faint_light import DIMMING
from ..penalties.learned.network import NEWEST, STRENGTHS, Denoiser
from ..penalties.penalty import Penalty
from ..penalties.table import PENALTIES, known_penalty
from .method_table import LEARNED, METHODS, Method

RULES = ("auto", "discrepancy", "optimal", "gcv", "wgcv", "fixed")
_PROJECTED_RULES = ("gcv", "wgcv")
DTYPES = ("float32", "float64")
MAX_ITERATIONS = 1_000_000
GENERAL_BASIS = 6  # the default of cir-fgks
_LUCY_ITERATIONS = 40  # about as many as people take
TV_STEPS = 4  # the fewest from whose image a penalty that is not convex can go on


@dataclass(frozen=True)
class ProblemSummary:
    """What the choice of defaults needs to know about the problem."""

    operator: Traits
    square: bool
    dtype: str = "float32"
    has_truth: bool = False
    has_transform: bool = False  # the user's own L
    has_bounds: bool = False
    has_support: bool = False
    may_choose: bool = True  # the penalty, unasked


@dataclass(frozen=True, kw_only=True)
class Settings(SolverOptions):
    """The options with every choice made."""

    rule: str
    lam: float | None = None  # for the rule "fixed"
    penalty: str = "l1"
    nonnegative: bool = False
    max_basis: int = 0
    iterations: int = 0
    tol: float = 0.0
    chooses_penalty: bool = False  # so `penalty` and `p` stand only until the data have chosen
    chooses_sign: bool = False  # the same for `nonnegative`
    tries_rivals: bool = False  # to TV, once that has found its λ for a scan
    tv_lam: float | None = None  # under which TV makes the first image, for a penalty that is not convex
    tv_steps: int = TV_STEPS  # that it takes for that
    modelled: bool = False  # whether cir-fgks has a model of AᵀA, for its inner conjugate gradients
    stops_in_noise: bool = False  # as well as at `tol`
    stops_at_choice: bool = False  # once λ and τ are settled, as a pilot does
    tries_learned: bool = False  # as one of the rivals
    network: str | None = None  # the version of the learned prior's weights
    coupling: float = 0.0  # of the steps along the image's first axis
    dimming: float = DIMMING  # of the penalty `smooth` on counts

    def __post_init__(self) -> None:
        """The learned prior brings its own method and rule, however it came to be chosen."""
        object.__setattr__(self, "network", (self.network or NEWEST) if self.is_learned else None)
        if self.is_learned:
            object.__setattr__(self, "method", "ir-fbp")
            object.__setattr__(self, "rule", "fixed")

    @property
    def is_learned(self) -> bool:
        return self.penalty == "learned"

    @property
    def window(self) -> Window:
        return WINDOWS[self.filter or "hann"]

    @property
    def denoiser(self) -> Denoiser:
        return Denoiser(self.network or NEWEST, self.lam or 1.0, self.nonnegative)

    @property
    def algorithm(self) -> Method:
        return LEARNED if self.is_learned else METHODS[self.method]

    @property
    def penalty_type(self) -> type[Penalty]:
        return PENALTIES[self.penalty]

    @property
    def is_pixelwise(self) -> bool:
        """Whether the penalty favours few pixels."""
        return self.penalty_type.pixelwise and self.p < 2 and self.algorithm.weights != "none"

    @property
    def favours_zero(self) -> bool:
        """Whether a bound or the penalty draws pixels towards zero."""
        return self.nonnegative or self.is_pixelwise

    @property
    def itemsize(self) -> int:
        return 4 if self.dtype == "float32" else 8

    @property
    def basis_capacity(self) -> int:
        if not self.algorithm.has_basis:
            return 0
        return self.iterations if self.algorithm.restart == "never" else min(self.max_basis, self.iterations + 3)

    def with_fixed_rule(self) -> "Settings":
        """For a λ that is known by now. Under `cir-fgks` the rule auto stays, since it also says when to stop."""
        stays = self.lam is None or (self.rule == "auto" and self.algorithm.direction == "descent")
        return self if stays else replace(self, rule="fixed")

    def stronger(self, factor: float) -> "Settings":
        return replace(self, lam=self.lam and self.lam * factor, tv_lam=self.tv_lam and self.tv_lam * factor)

    def for_share(self, share: float) -> "Settings":
        """With the same balance of prior and data, on this share of the views. The network finds that itself."""
        return self if self.is_learned else self.stronger(share)

    def memory(self, unknowns: int, measurements: int) -> int:
        """An upper bound on a solve's working memory, in bytes."""
        basis, direction = min(self.basis_capacity, unknowns + 2), self.algorithm.direction
        if self.rule == "auto" and direction != "descent":  # a pilot solve comes first
            pilot = replace(self, method="cir-fgks", max_basis=GENERAL_BASIS)
            return max(solve.memory(unknowns, measurements) for solve in (pilot, replace(self, rule="discrepancy")))
        image_vectors = 2 * basis if direction == "golub-kahan" else basis
        image_vectors += (8 if self.modelled else 7) if direction in ("descent", "learned") else 5
        image_vectors += (PENALTIES["structure"] if self.tries_rivals else self.penalty_type).extra_vectors(basis)
        data_vectors = basis + (8 if self.rule == "auto" else 6)
        small_matrices = 12 * 8 * basis**2
        return (image_vectors * unknowns + data_vectors * measurements) * self.itemsize + small_matrices


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value


def _method(options: SolverOptions) -> str:
    method = validation.one_of(options.method, "method", ("auto", *METHODS))
    if method != "auto":
        return method
    invertible = PENALTIES.get(options.penalty or "", Penalty).invertible
    return "cir-flsqr" if str(options.lam).lower() in _PROJECTED_RULES and invertible else "cir-fgks"


def _rule(options: SolverOptions, algorithm: Method) -> tuple[str, float | None]:
    figures = [name for name in ("noise_norm", "noise_level", "noise_sigma") if getattr(options, name) is not None]
    if len(figures) > 1:
        raise InputError(f"{' and '.join(figures)} say the same thing. Give only one of them.")
    if options.lam is None:
        rule, value = "discrepancy" if figures else "auto", None
    elif isinstance(options.lam, str):
        rule, value = validation.one_of(options.lam, "lambda rule", RULES), None
    else:
        rule, value = "fixed", validation.positive(options.lam, "lambda", or_zero=True)
    if rule == "fixed" and value is None:
        raise InputError("The rule 'fixed' needs a value. Give lambda as a number.")
    return (rule, value) if algorithm.takes_lambda else ("fixed", 0.0)


def _learned_lambda(options: SolverOptions, can_run: bool) -> float:
    """The network sees the noise for itself. Its λ only multiplies that, as the strength does."""
    if not can_run:
        raise InputError(
            "The penalty learned refines the back-projection of a CT scan on a circle or a helix, by ir-fbp. "
            "Use the method auto, or another penalty."
        )
    lam = 1.0 if options.leaves_lambda_open else options.lam
    if isinstance(lam, str | None) or not STRENGTHS[0] <= lam * options.strength <= STRENGTHS[1]:
        raise InputError(
            "The penalty learned finds the noise itself, and takes no rule or noise figure. Give only --strength, "
            f"from {STRENGTHS[0]:g} to {STRENGTHS[1]:g}."
        )
    return float(lam)


def resolve(options: SolverOptions, summary: ProblemSummary) -> Settings:
    """Fill in every default, and refuse what cannot work."""
    method = _method(options)
    algorithm = METHODS[method]
    general = algorithm.direction == "descent"
    imaging = general and summary.operator.imaging and not summary.has_transform
    rule, lam = _rule(options, algorithm)
    dtype = _or(options.dtype, summary.dtype)
    dtype = validation.one_of(getattr(dtype, "__name__", dtype), "dtype", DTYPES)
    # The paper's methods stop only when rounding error is all that still changes.
    tol = 1e-4 if general else {"float32": 1e-5, "float64": 1e-11}[dtype]
    penalty = (
        "auto" if validation.standard_word(options.penalty or "auto") == "auto" else known_penalty(options.penalty)
    )
    may_choose = general and summary.operator.tries_penalties and not summary.has_transform
    is_open = options.leaves_lambda_open and not options.states_p and options.tau is None
    is_open = is_open and penalty == "auto" and (summary.may_choose or bool(options.penalty))
    chooses_penalty = is_open and may_choose
    is_free = options.method in ("auto", "ir-fbp") and summary.operator.back_projects and not summary.has_transform
    if penalty == "learned":
        rule, lam = "fixed", _learned_lambda(options, is_free)
    penalty = ("tv" if imaging else "l1") if penalty == "auto" else penalty
    is_automatic = rule == "auto" or penalty == "learned"
    modelled = summary.operator.imaging and PENALTIES[penalty].local
    general_basis = summary.operator.general_basis if modelled else GENERAL_BASIS
    chosen = {
        "method": method,
        "penalty": penalty,
        "p": float(options.p) if options.states_p else PENALTIES[penalty].default_p,
        "chooses_penalty": chooses_penalty,
        "chooses_sign": chooses_penalty and options.nonnegative is None and not summary.has_bounds,
        "tries_rivals": is_open and imaging and summary.operator.tries_rivals,
        "tries_learned": is_free and options.tol is None and options.max_basis is None,
        "modelled": modelled,
        "nonnegative": _or(options.nonnegative, imaging and not summary.has_bounds),
        "rule": rule,
        "lam": lam,
        "max_basis": validation.count(_or(options.max_basis, general_basis if general else 20), "max_basis", 2),
        "iterations": _or(
            options.iterations, 400 if general else _LUCY_ITERATIONS if algorithm.direction == "lucy" else 100
        ),
        "tol": _or(options.tol, tol),
        "stops_in_noise": general and summary.operator.imaging and is_automatic and options.tol is None,
        "dtype": dtype,
    }
    given = {field.name: getattr(options, field.name) for field in fields(SolverOptions)}
    settings = Settings(**given | chosen)
    _require_workable(settings, summary)
    return replace(settings, iterations=1) if algorithm.direction == "fbp" else settings


def _require_workable(settings: Settings, summary: ProblemSummary) -> None:
    method, algorithm, penalty = settings.method, settings.algorithm, settings.penalty_type
    proximal = algorithm.direction in ("fista", "sparsa")
    if not 0 < settings.p <= 2:
        raise InputError(f"p must be above 0 and at most 2, not {settings.p:g}. Use 1 for sparsity, 2 for Tikhonov.")
    if settings.iterations > MAX_ITERATIONS:
        raise InputError(f"iterations must be at most {MAX_ITERATIONS:,}.")
    if algorithm.direction == "arnoldi" and not summary.square:
        raise InputError(f"{method} needs as many data as unknowns. Use {method.replace('gmres', 'lsqr')}.")
    if (algorithm.direction == "fbp" or algorithm.refines) and not summary.operator.back_projects:
        raise InputError(f"{method} inverts CT scans only. Use the method auto.")
    if "+" in settings.penalty and algorithm.direction != "descent":
        raise InputError(f"{method} takes one penalty, and not a sum. Use cir-fgks.")
    if settings.filter and algorithm.direction != "fbp":
        raise InputError(f"Only fbp has a filter, and the method is {method}. Give --method fbp, or leave it out.")
    if algorithm.inverts_transform and not penalty.invertible:
        others = " or ".join(name for name, other in PENALTIES.items() if other.invertible)
        raise InputError(
            f"{method} needs an invertible penalty ({others}), and {settings.penalty} is not. Use cir-fgks."
        )
    if summary.has_transform and (not penalty.pixelwise or proximal):
        raise InputError("L replaces the penalty's own transform. Use it with penalty l1 and a Krylov method.")
    clips = algorithm.direction in ("descent", "fbp", "learned", "lucy") or (proximal and penalty.pixelwise)
    if (settings.nonnegative or summary.has_bounds or summary.has_support) and not clips:
        raise InputError(f"{method} cannot keep x non-negative, bounded or within a support here. Use cir-fgks.")
    if proximal and settings.p != 1:
        raise InputError(f"{method} solves only p = 1. Use cir-fgks for p = {settings.p:g}.")
    if not algorithm.chooses_lambda and settings.rule != "fixed":
        raise InputError(f"{method} cannot choose lambda. Give lambda as a number, or use cir-fgks.")
    if algorithm.direction == "descent" and settings.rule in _PROJECTED_RULES:
        raise InputError(f"{settings.rule} needs a longer basis than cir-fgks keeps. Use the rule auto, or cir-flsqr.")
    is_searched = settings.rule == "auto" and algorithm.direction == "descent"
    if settings.strength != 1 and not (is_searched or settings.lam):
        raise InputError("strength multiplies a given lambda, or the one that auto chooses for cir-fgks. Leave it out.")
    if settings.rule == "optimal" and not summary.has_truth:
        raise InputError("The rule 'optimal' needs the true image. Give it (--truth, x_true), or use the rule auto.")
