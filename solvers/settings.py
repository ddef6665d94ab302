"""A method's frozen settings, and the one place where defaults are chosen for every front door."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from . import checks
from .errors import InputError, unknown
from .methods.table import METHODS, Recipe

PENALTIES = ("l1", "wavelet", "tv")
RULES = ("auto", "discrepancy", "optimal", "gcv", "wgcv", "fixed")
_PROJECTED_RULES = ("gcv", "wgcv")
DTYPES = ("float32", "float64")
MAX_ITERATIONS = 1_000_000
GENERAL_BASIS = 6  # the default of cir-fgks

OperatorKind = Literal["parallel", "fan", "blur", "matrix"]


@dataclass(frozen=True)
class Request:
    """What the user asked for. None leaves the choice to `resolve`."""

    method: str | None = None
    penalty: str | None = None
    p: float | None = None
    nonnegative: bool | None = None
    lam: str | float | None = None
    noise_norm: float | None = None
    noise_level: float | None = None
    noise_sigma: float | None = None
    safety: float | None = None
    tau: float | None = None
    max_basis: int | None = None
    iterations: int | None = None
    tol: float | None = None
    restart_tol: float | None = None
    dtype: Any = None
    seed: int | None = None


@dataclass(frozen=True)
class Traits:
    """What the choice of defaults needs to know about the problem."""

    operator: OperatorKind
    square: bool
    dtype: str = "float32"
    has_truth: bool = False
    has_transform: bool = False  # the user's own L
    has_bounds: bool = False
    has_support: bool = False


@dataclass(frozen=True)
class Settings:
    method: str
    penalty: str
    p: float
    nonnegative: bool
    rule: str
    lam: float | None  # for the rule "fixed"
    noise_norm: float | None
    noise_level: float | None
    noise_sigma: float | None
    safety: float
    tau: float | None
    max_basis: int
    iterations: int
    tol: float
    restart_tol: float
    dtype: str
    seed: int

    @property
    def recipe(self) -> Recipe:
        return METHODS[self.method]

    @property
    def basis_capacity(self) -> int:
        if not self.recipe.has_basis:
            return 0
        return self.iterations if self.recipe.restart == "never" else min(self.max_basis, self.iterations + 3)

    def memory(self, unknowns: int, measurements: int) -> int:
        """An upper bound on a solve's working memory, in bytes."""
        basis, direction = min(self.basis_capacity, unknowns + 2), self.recipe.direction
        if self.rule == "auto" and direction != "descent":  # a pilot solve comes first
            pilot = replace(self, method="cir-fgks", max_basis=GENERAL_BASIS)
            return max(solve.memory(unknowns, measurements) for solve in (pilot, replace(self, rule="discrepancy")))
        images = (2 if direction == "golub-kahan" else 1) * basis + (7 if direction == "descent" else 5)
        images += basis + 2 if self.penalty == "wavelet" else 0
        values = images * unknowns + (basis + (8 if self.rule == "auto" else 6)) * measurements
        return values * (4 if self.dtype == "float32" else 8) + 12 * 8 * basis**2


def _name(value: Any, kind: str, choices: Any) -> str:
    name = str(value).strip().lower().replace("_", "-")
    if name not in choices:
        raise unknown(kind, value, choices)
    return name


def _optional(value: Any, name: str, *, or_zero: bool = False) -> float | None:
    return None if value is None else checks.positive(value, name, or_zero=or_zero)


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value


def _dtype_name(dtype: Any) -> str:
    return _name(getattr(dtype, "__name__", dtype), "dtype", DTYPES)


def _rule(request: Request, recipe: Recipe) -> tuple[str, float | None]:
    figures = [name for name in ("noise_norm", "noise_level", "noise_sigma") if getattr(request, name) is not None]
    if len(figures) > 1:
        raise InputError(f"{' and '.join(figures)} say the same thing. Give only one of them.")
    if request.lam is None:
        rule, value = "discrepancy" if figures else "auto", None
    elif isinstance(request.lam, str):
        rule, value = _name(request.lam, "lambda rule", RULES), None
    else:
        rule, value = "fixed", checks.positive(request.lam, "lambda", or_zero=True)
    if rule == "fixed" and value is None:
        raise InputError("The rule 'fixed' needs a value. Give lambda as a number.")
    return (rule, value) if recipe.takes_lambda else ("fixed", 0.0)


def resolve(request: Request, traits: Traits) -> Settings:
    """Fill in every default, and refuse what cannot work."""
    method = _name(_or(request.method, "auto"), "method", ("auto", *METHODS))
    if method == "auto":
        method = "cir-flsqr" if str(request.lam).lower() in _PROJECTED_RULES and request.penalty != "tv" else "cir-fgks"
    recipe = METHODS[method]
    general = recipe.direction == "descent"
    imaging = general and traits.operator != "matrix" and not traits.has_transform
    rule, lam = _rule(request, recipe)
    dtype = _dtype_name(_or(request.dtype, traits.dtype))
    settings = Settings(
        method=method,
        penalty=_name(_or(request.penalty, "tv" if imaging else "l1"), "penalty", PENALTIES),
        p=checks.finite(_or(request.p, 1.0), "p"),
        nonnegative=bool(_or(request.nonnegative, imaging and not traits.has_bounds)),
        rule=rule,
        lam=lam,
        noise_norm=_optional(request.noise_norm, "noise_norm", or_zero=True),
        noise_level=_optional(request.noise_level, "noise_level", or_zero=True),
        noise_sigma=_optional(request.noise_sigma, "noise_sigma", or_zero=True),
        safety=checks.positive(_or(request.safety, 1.0), "safety"),
        tau=_optional(request.tau, "tau"),
        max_basis=checks.count(_or(request.max_basis, GENERAL_BASIS if general else 20), "max_basis", 2),
        iterations=checks.count(_or(request.iterations, 400 if general else 100), "iterations"),
        # The paper's methods stop only when rounding error is all that still changes.
        tol=checks.positive(
            _or(request.tol, 1e-4 if general else {"float32": 1e-5, "float64": 1e-11}[dtype]), "tol", or_zero=True
        ),
        restart_tol=checks.positive(_or(request.restart_tol, 0.01), "restart_tol", or_zero=True),
        dtype=dtype,
        seed=checks.count(_or(request.seed, 0), "seed", 0),
    )
    _require_workable(settings, traits)
    return replace(settings, iterations=1) if recipe.direction == "fbp" else settings


def _require_workable(settings: Settings, traits: Traits) -> None:
    method, recipe = settings.method, settings.recipe
    proximal = recipe.direction in ("fista", "sparsa")
    if not 0 < settings.p <= 2:
        raise InputError(f"p must be above 0 and at most 2, not {settings.p:g}. Use 1 for sparsity, 2 for Tikhonov.")
    if settings.iterations > MAX_ITERATIONS:
        raise InputError(f"iterations must be at most {MAX_ITERATIONS:,}.")
    if recipe.direction == "arnoldi" and not traits.square:
        raise InputError(f"{method} needs as many data as unknowns. Use {method.replace('gmres', 'lsqr')}.")
    if recipe.direction == "fbp" and traits.operator not in ("parallel", "fan"):
        raise InputError("fbp inverts CT scans only. Use the method auto.")
    if settings.penalty == "tv" and recipe.inverts_transform:
        raise InputError(f"{method} needs an invertible penalty (l1 or wavelet), and tv is not. Use cir-fgks.")
    if traits.has_transform and (settings.penalty != "l1" or proximal):
        raise InputError("L replaces the penalty's own transform. Use it with penalty l1 and a Krylov method.")
    clips = recipe.direction in ("descent", "fbp") or (proximal and settings.penalty == "l1")
    if (settings.nonnegative or traits.has_bounds or traits.has_support) and not clips:
        raise InputError(f"{method} cannot keep x non-negative, bounded or within a support here. Use cir-fgks.")
    if proximal and settings.p != 1:
        raise InputError(f"{method} solves only p = 1. Use cir-fgks for p = {settings.p:g}.")
    if not recipe.chooses_lambda and settings.rule != "fixed":
        raise InputError(f"{method} cannot choose lambda. Give lambda as a number, or use cir-fgks.")
    if recipe.direction == "descent" and settings.rule in _PROJECTED_RULES:
        raise InputError(f"{settings.rule} needs a longer basis than cir-fgks keeps. Use the rule auto, or cir-flsqr.")
    if settings.rule == "optimal" and not traits.has_truth:
        raise InputError("The rule 'optimal' needs the true image. Give it (--truth, x_true), or use the rule auto.")
