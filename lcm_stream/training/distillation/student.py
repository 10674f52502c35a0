"""The bottleneck network and its i-vector extractor in PyTorch."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional

from lcm_stream.base.arrays import Floats
from lcm_stream.models.bottleneck.architecture import (
    ACTIVITY_HEAD,
    COMPONENTS,
    DIMENSIONS,
    FEATURES,
    SPEAKER_HEAD,
    TRUNK,
    Layer,
)

_SETTLED_WEIGHT = 0.1  # Root mean square.


class Convolution(nn.Module):
    """One `Layer`, on (batch, time, band, channel). Its weights are a matrix, as Muon and NumPy both want them."""

    def __init__(self, layer: Layer) -> None:
        super().__init__()
        self.layer = layer
        self.weight = nn.Parameter(torch.randn(layer.outputs, layer.taps) / layer.taps**0.5)
        # The first layer's input is normalised already, and its output is the largest, so it is spared the cost.
        self.norm = None if layer.linear or layer.inputs == 1 else nn.BatchNorm1d(layer.outputs, momentum=0.02)
        self.bias = None if self.norm else nn.Parameter(torch.zeros(layer.outputs))

    def forward(self, x: Tensor) -> Tensor:
        layer = self.layer
        x = x.reshape(*x.shape[:2], layer.bands, layer.inputs)
        y = self._convolve(x)
        if self.norm:
            y = self.norm(y.reshape(-1, layer.outputs)).reshape(y.shape)
        y = y if layer.linear else functional.relu(y)
        return x + y if layer.residual else y

    def _convolve(self, x: Tensor) -> Tensor:
        layer, (times, bands) = self.layer, self.layer.kernel
        if bands == 1:
            padded = functional.pad(x, (0, 0, 0, 0, layer.past, 0)) if layer.past else x
            taps = [padded[:, tap * layer.dilation :][:, : x.shape[1]] for tap in range(times)]
            return functional.linear(torch.cat(taps, dim=3) if layer.past else x, self.weight, self.bias)
        padded = functional.pad(x, (0, 0, bands // 2, bands // 2, layer.past, 0))
        if layer.inputs == 1:  # PyTorch's own convolution is slow on one channel.
            patches = padded[..., 0].unfold(1, times, layer.stride[0]).unfold(2, bands, layer.stride[1])
            return functional.linear(patches.flatten(3), self.weight, self.bias)
        kernel = self.weight.reshape(layer.outputs, times, bands, layer.inputs).permute(0, 3, 1, 2)
        return functional.conv2d(padded.permute(0, 3, 1, 2), kernel, stride=layer.stride).permute(0, 2, 3, 1)

    def arrays(self) -> dict[str, Floats]:
        """Return the weights, (tap, output), and the biases, with the normalisation folded in."""
        weight = self.weight.T
        bias: Tensor | None = self.bias
        if norm := self.norm:
            scale = norm.weight / (norm.get_buffer("running_var") + norm.eps).sqrt()
            weight, bias = weight * scale, norm.bias - norm.get_buffer("running_mean") * scale
        assert bias is not None
        parts = {"weights": weight, "biases": bias}
        return {f"{self.layer.name}_{name}": part.detach().numpy().copy() for name, part in parts.items()}

    def load(self, arrays: Mapping[str, Floats], x: Tensor) -> Tensor:
        """Take stored weights, and return the output for `x`, from which the normalisation is unfolded again."""
        layer = self.layer
        weight, bias = (torch.from_numpy(arrays[f"{layer.name}_{name}"]) for name in ("weights", "biases"))
        self.weight.copy_(weight.T)
        if self.bias is not None:
            self.bias.copy_(bias)
        if norm := self.norm:
            # Their size sets how fast the weights turn, so it is what the weight decay would settle at.
            scale = weight.square().mean(dim=0).sqrt() / _SETTLED_WEIGHT + 1e-12
            self.weight.div_(scale[:, None])
            y = self._convolve(x.reshape(*x.shape[:2], layer.bands, layer.inputs)).reshape(-1, layer.outputs)
            variance, mean = torch.var_mean(y, dim=0, correction=0)
            folded = {"weight": scale * (variance + norm.eps).sqrt(), "bias": bias + scale * mean}
            norm.load_state_dict(folded | {"running_mean": mean, "running_var": variance}, strict=False)
        output: Tensor = self(x)
        return output


class Student(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.trunk, self.speaker_head, self.activity_head = (
            nn.Sequential(*map(Convolution, layers)) for layers in (TRUNK, SPEAKER_HEAD, ACTIVITY_HEAD)
        )
        statistics = COMPONENTS * (FEATURES + 1)
        self.projection = nn.Parameter(torch.randn(DIMENSIONS, statistics) / statistics**0.5)

    def forward(self, features: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Return i-vectors, (batch, window, DIMENSIONS), and the activity head's log odds, (batch, step, 4).

        `features` are (batch, spectrum, band), and `weights` (batch, window, step) say which steps each window has.
        """
        hidden = self.trunk(features)
        bottleneck, alignment = self.speaker_head(hidden)[:, :, 0].split([FEATURES, COMPONENTS], dim=2)
        posteriors = alignment.softmax(dim=2).transpose(1, 2)[:, None] * weights[:, :, None]
        sums = posteriors.flatten(1, 2) @ functional.pad(bottleneck, (0, 1), value=1.0)
        ivectors = functional.linear(sums.reshape(*weights.shape[:2], -1), self.projection)
        return ivectors.float(), self.activity_head(hidden)[:, :, 0].float()

    def arrays(self) -> dict[str, Floats]:
        arrays: dict[str, Floats] = {"projection": self.projection.detach().numpy().T.copy()}
        for module in self.modules():
            if isinstance(module, Convolution):
                arrays |= module.arrays()
        return arrays

    @torch.no_grad()
    def load(self, arrays: Mapping[str, Floats], features: Tensor) -> None:
        """Take the weights that `arrays` gave. `features` are a batch like those that it will learn from."""

        def through(layers: nn.Sequential, x: Tensor) -> Tensor:
            for layer in layers:
                assert isinstance(layer, Convolution)
                x = layer.load(arrays, x)
            return x

        self.projection.copy_(torch.from_numpy(arrays["projection"]).T)
        hidden = through(self.trunk, features)
        through(self.speaker_head, hidden)
        through(self.activity_head, hidden)
