"""Every named method, as a row over the few parts in which methods differ."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Method:
    # How the next search direction is made. The last five have no basis.
    direction: Literal["arnoldi", "golub-kahan", "gradient", "descent", "fista", "sparsa", "fbp", "learned", "lucy"]
    # Whether the weights W follow x at every iteration, only at a restart, or never.
    weights: Literal["flexible", "frozen", "none"] = "flexible"
    # What the projected problem penalises: ‖WLx‖², the coefficients ‖y‖², or nothing.
    penalises: Literal["image", "coefficients", "nothing"] = "image"
    # What a restart keeps: only x as the start, x as a direction too, the last steps as well, or only the weights.
    restart: Literal["warm", "corrected", "steps", "cold", "never"] = "never"
    chooses_lambda: bool = True
    refines: bool = False  # a back-projection, pass by pass. The other fields are then those of a tile's solve.

    @property
    def has_basis(self) -> bool:
        return self.direction not in ("fista", "sparsa", "fbp", "learned", "lucy")

    @property
    def takes_lambda(self) -> bool:
        return self.penalises != "nothing"

    @property
    def inverts_transform(self) -> bool:
        return self.direction in ("arnoldi", "golub-kahan", "fista", "sparsa")


LEARNED = Method("learned", chooses_lambda=False)  # `ir-fbp` under that prior, which works under every plan


def _family(suffix: str, direction: Literal["arnoldi", "golub-kahan"]) -> dict[str, Method]:
    return {
        f"ir-f{suffix}": Method(direction, restart="warm"),
        f"cir-f{suffix}": Method(direction, restart="corrected"),
        f"irw-f{suffix}": Method(direction),
        f"irn-{suffix}": Method(direction, weights="frozen", restart="cold"),
        f"hybrid-f{suffix}": Method(direction, penalises="coefficients"),
        f"hybrid-{suffix}": Method(direction, weights="none", penalises="coefficients"),
        f"f{suffix}": Method(direction, penalises="nothing"),
        suffix: Method(direction, weights="none", penalises="nothing"),
    }


METHODS: dict[str, Method] = {
    "cir-fgks": Method("descent", restart="steps"),
    "ir-fbp": Method("descent", restart="steps", refines=True),
    **_family("lsqr", "golub-kahan"),
    **_family("gmres", "arnoldi"),
    # The gradients of the frozen quadratic span the same space as LSQR on [A; √λ WL].
    "irn-refine": Method("gradient", weights="frozen", restart="warm", chooses_lambda=False),
    "fista": Method("fista", chooses_lambda=False),
    "sparsa": Method("sparsa", chooses_lambda=False),
    "richardson-lucy": Method("lucy", weights="none", penalises="nothing"),
    "fbp": Method("fbp", weights="none", penalises="nothing"),
}
