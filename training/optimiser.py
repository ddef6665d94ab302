"""Adam, along the principal axes of each layer's gradients (Vyas and others, 2024), which needs far fewer steps."""

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.95, 0.99  # of the mean gradient, and of its squares
_REFRESH = 40  # steps after which the axes are found anew
_DECAY = 0.01  # of the weights, beside the rate


class Optimiser:
    """For one layer, whose weights are taken as a matrix with a row for each output."""

    def __init__(self, weights: Tensor) -> None:
        self.weights, self.count = weights, 0
        self.mean, self.squares = (torch.zeros_like(weights).flatten(1) for _ in range(2))
        self.moments = [torch.zeros(length, length) for length in self.mean.shape]
        self.axes = [torch.eye(length) for length in self.mean.shape]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        assert self.weights.grad is not None
        gradient, self.weights.grad = self.weights.grad.flatten(1), None
        for moment, side in zip(self.moments, (gradient, gradient.T), strict=True):
            moment.addmm_(side, side.T, beta=_MEMORY)
        if self.count % _REFRESH == 0:
            axes = [torch.linalg.eigh(moment.double())[1].float() for moment in self.moments]
            left, right = ((old.T @ new) ** 2 for old, new in zip(self.axes, axes, strict=True))
            self.axes, self.squares = axes, left.T @ self.squares @ right
        (left, right), self.count = self.axes, self.count + 1
        self.mean.lerp_(gradient, 1 - _MOMENTUM)
        self.squares.lerp_((left.T @ gradient @ right) ** 2, 1 - _MEMORY)
        sizes = (self.squares / (1 - _MEMORY**self.count)).sqrt_().add_(1e-12)
        step = left @ (left.T @ self.mean @ right / sizes).clamp_(-1, 1) @ right.T
        self.weights.mul_(1 - rate * _DECAY).sub_(step.view_as(self.weights), alpha=rate)
