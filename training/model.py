"""The network in PyTorch, for training. solvers/penalties/learned applies the same layers without it."""

import numpy as np
import torch
from flexrecon.solvers.penalties.learned.noise import BANDS
from torch import Tensor, nn
from torch.nn import functional

_WIDTHS = 32, 48, 64  # channels at a half, a quarter and an eighth of the slice's resolution


class _Layer(nn.Module):
    """A convolution with no bias, so that the network scales with its input. Its weights are (out, in, z, y, x)."""

    def __init__(self, given: int, made: int, taps: tuple[int, int, int], gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(made, given, *taps) * gain / np.sqrt(given * np.prod(taps)))

    def forward(self, x: Tensor, depth: int, stride: int = 1) -> Tensor:
        """`x` is (patch × layer, channel, y, x) with the channels last in memory, which is quickest on a CPU."""
        weights, (count, _, lines, cells) = self.weight, x.shape
        if weights.shape[2] == 1 or depth == 1:
            return functional.conv2d(x, weights[:, :, weights.shape[2] // 2], None, stride, (weights.shape[3] - 1) // 2)
        stacks = x.permute(0, 2, 3, 1).reshape(count // depth, depth, lines * cells, -1).permute(0, 3, 1, 2)
        made = functional.conv2d(stacks, weights[..., 0], padding=(1, 0))
        return made.permute(0, 2, 3, 1).reshape(count, lines, cells, -1).permute(0, 3, 1, 2)


def _unfolded(x: Tensor) -> Tensor:
    """Four groups of channels become 2 × 2 pixels."""
    count, channels, lines, cells = x.shape
    x = x.permute(0, 2, 3, 1).reshape(count, lines, cells, 2, channels // 2).transpose(2, 3)
    return x.reshape(count, 2 * lines, 2 * cells, channels // 4).permute(0, 3, 1, 2)


class Network(nn.Module):
    """A U-net within each slice, whose blocks also look one layer up and down. The noise sets their thresholds."""

    def __init__(self) -> None:
        super().__init__()
        across, along = (1, 3, 3), (3, 1, 1)
        layers = {"first": _Layer(1, _WIDTHS[0], (3, 4, 4)), "last": _Layer(_WIDTHS[0], 4, (1, 1, 1), 0.1)}
        for level, width in enumerate(_WIDTHS):
            for name, taps in ((f"in{level}", (across, along)), (f"out{level}", (along, across))):
                layers |= {f"{name}a": _Layer(width, width, taps[0]), f"{name}b": _Layer(width, width, taps[1], 0.1)}
                layers[f"{name}n"] = _Layer(BANDS, width, (1, 1, 1), 0.3)
            if level:
                layers[f"down{level}"] = _Layer(_WIDTHS[level - 1], width, (1, 2, 2))
                layers[f"up{level}"] = _Layer(width, 4 * _WIDTHS[level - 1], (1, 1, 1), 0.3)
        self.layers = nn.ModuleDict(layers)

    def forward(self, image: Tensor, levels: Tensor) -> Tensor:
        """Of patches (patch, layer, y, x), whose sides are multiples of 8, and their `noise_levels`."""
        depth, levels = image.shape[1], levels.flatten(0, 1)

        def layer(name: str, x: Tensor, stride: int = 1) -> Tensor:
            return self.layers[name](x, depth, stride)

        def block(name: str, x: Tensor) -> Tensor:
            thresholds = functional.linear(levels, self.layers[f"{name}n"].weight.flatten(1))[:, :, None, :, None]
            sums, zoom = layer(f"{name}a", x).permute(0, 2, 3, 1), x.shape[2] // levels.shape[1]
            sums = sums.unflatten(2, (-1, zoom)).unflatten(1, (-1, zoom)) + thresholds
            return x + layer(f"{name}b", sums.relu_().flatten(3, 4).flatten(1, 2).permute(0, 3, 1, 2))

        def level(number: int, x: Tensor) -> Tensor:
            x = block(f"in{number}", x)
            if (below := number + 1) < len(_WIDTHS):
                x = x + _unfolded(layer(f"up{below}", level(below, layer(f"down{below}", x, 2))))
            return block(f"out{number}", x)

        # The first filters add up to zero, so a constant passes through untouched.
        first = self.layers["first"].weight[:, 0]
        padded = functional.pad(image[:, None], (1,) * 6, "replicate")[:, 0]
        threes = torch.stack([padded[:, z : z + depth] for z in range(3)], -1).flatten(0, 1).permute(0, 3, 1, 2)
        x = functional.conv2d(threes, first - first.mean((1, 2, 3), keepdim=True), stride=2)
        return image + _unfolded(layer("last", level(0, x))).reshape(image.shape)

    def arrays(self) -> dict[str, np.ndarray]:
        """As the package keeps them: (z, y, x, in, out), in half precision."""
        return {name: it.weight.detach().permute(2, 3, 4, 1, 0).half().numpy() for name, it in self.layers.items()}
