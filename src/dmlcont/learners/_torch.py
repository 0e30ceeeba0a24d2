"""A batch of ReLU networks that train as one model. Importing this module imports torch."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import torch

from dmlcont.arrays import Bools, Floats, Ints, row_blocks

RATE = 0.03  # for one hidden layer of 32 units
SPARSITY = 0.5  # the group-lasso penalty on an input's weights, times √n
DECAY = 0.0
ROUND = 15  # steps between looks at the held-out rows
PATIENCE = 3  # rounds to go on beyond the best so far
VALIDATION_ROWS = 10_000

# rows (r,) -> how much each network cares about each of them (networks, r)
Emphasis = Callable[[Ints], Floats]


class Networks:
    """Networks of one shape and the same initial weights, each a row of one parameter matrix."""

    def __init__(self, count: int, sizes: list[int], device: str, seed: int) -> None:
        self.shapes = list(pairwise(sizes))
        self.device = device
        self.rng = np.random.default_rng(seed)
        parts = []
        for fan_in, fan_out in self.shapes[:-1]:
            parts += [
                self.rng.normal(0, fan_in**-0.5, fan_in * fan_out),
                self.rng.normal(0, 0.5, fan_out),
            ]
        # The output starts at zero, which is the fit that the networks have to beat.
        parts.append(np.zeros((sizes[-2] + 1) * sizes[-1]))
        self.parameters = self._tensor(np.tile(np.concatenate(parts), (count, 1)))
        self.cells = count * max(sizes)

    def predict(self, inputs: Floats) -> Floats:
        """Return every network's predictions, of shape (networks, rows, targets)."""
        with _torch_state():
            blocks = [
                self._forward(self._layers(self.parameters), self._tensor(inputs[rows])).cpu()
                for rows in row_blocks(len(inputs), self.cells)
            ]
            return torch.cat(blocks, dim=1).numpy().astype(float)

    def train(
        self, inputs: Floats, targets: Floats, fitting: Emphasis, validating: Emphasis, held: Bools
    ) -> None:
        """Minimise weighted squared error by Adam, and keep the weights that validate best.

        `held` marks the rows on which some network is validated.
        """
        n_rows = len(inputs)
        batch = int(np.clip(n_rows // 50, 256, 1024))
        tried = self.rng.permutation(np.flatnonzero(held))[:VALIDATION_ROWS]
        steps = ROUND * int(np.clip(n_rows / 3000, 1, 10))
        with _torch_state():
            features, values = self._tensor(inputs), self._tensor(targets)
            validation = features[tried], values[tried], self._tensor(validating(tried))
            current, average = self.parameters.clone(), self.parameters.clone()
            best, waited = 0.0, 0
            descend = self._adam(current, SPARSITY / n_rows**0.5)
            for _ in range(MAX_ROUNDS):
                rows = self.rng.integers(n_rows, size=steps * batch)
                drawn = features[rows], values[rows], self._tensor(fitting(rows))
                for part in map(slice, range(0, len(rows), batch), range(batch, len(rows) + 1, batch)):
                    descend(drawn[0][part], drawn[1][part], drawn[2][:, part])
                    # Averaging the steps takes out their noise, so that they can be long.
                    average.lerp_(current, 1.5 / steps)
                gain, trusted = self._validate(average, *validation)
                waited = 0 if gain > best + TOL / n_rows else waited + 1
                if gain > best:
                    best, self.parameters = gain, trusted
                if waited == PATIENCE:
                    break

    def _validate(
        self,
        parameters: torch.Tensor,
        inputs: torch.Tensor,
        targets: torch.Tensor,
        emphasis: torch.Tensor,
    ) -> tuple[float, torch.Tensor]:
        """Shrink each output to the share of it that holds up; return the gain and the weights.

        Without that, a density's many targets of pure noise would stop training at once.
        """
        trusted = parameters.clone()
        layers = self._layers(trusted)
        fitted = self._forward(layers, inputs)
        weighted = fitted * (emphasis / emphasis.sum())[:, :, None]
        product, square = (weighted * targets).sum(dim=(0, 1)), (weighted * fitted).sum(dim=(0, 1))
        share = (product / (square + 1e-12)).clamp(0, 1)
        for part in layers[-2:]:
            part.mul_(share)
        return (share * (2 * product - share * square)).sum().item(), trusted

    def _adam(self, parameters: torch.Tensor, penalty: float) -> Callable[..., None]:
        """Return a function that takes one step on a minibatch, changing `parameters` in place.

        torch.optim takes longer to import than these networks take to train.
        """
        layers = [part.detach().requires_grad_() for part in self._layers(parameters)]
        mean, square = torch.zeros_like(parameters), torch.zeros_like(parameters)
        rate = RATE / (len(self.shapes) - 1) * min(32 / self.shapes[0][1], 1) ** 0.5
        count = 0

        def descend(*minibatch: torch.Tensor) -> None:
            nonlocal count
            count += 1
            parts = list(torch.autograd.grad(self._loss(layers, *minibatch), layers))
            first = layers[0].detach()
            parts[0] = parts[0].addcdiv(first, first.norm(dim=2, keepdim=True) + 1e-2, value=penalty*min(count/WARM,1))
            gradient = torch.cat([part.flatten(1) for part in parts], dim=1)
            gradient.add_(parameters, alpha=DECAY * penalty)
            mean.lerp_(gradient, 0.1)
            square.lerp_(gradient * gradient, 0.01)
            step = rate * (1 - 0.99**count) ** 0.5 / (1 - 0.9**count)
            parameters.addcdiv_(mean, square.sqrt().add_(1e-4), value=-step)

        return descend

    def _layers(self, parameters: torch.Tensor) -> list[torch.Tensor]:
        """Return views of each layer's weights and biases, in turn."""
        shapes = [shape for rows, width in self.shapes for shape in ((rows, width), (1, width))]
        parts = parameters.split([rows * width for rows, width in shapes], dim=1)
        return [part.unflatten(1, shape) for part, shape in zip(parts, shapes, strict=True)]

    def _forward(self, layers: list[torch.Tensor], inputs: torch.Tensor) -> torch.Tensor:
        values = torch.baddbmm(layers[1], inputs.expand(len(layers[0]), -1, -1), layers[0])
        for weights, biases in zip(layers[2::2], layers[3::2], strict=True):
            values = torch.baddbmm(biases, values.relu_(), weights)
        return values

    def _loss(
        self,
        layers: list[torch.Tensor],
        inputs: torch.Tensor,
        targets: torch.Tensor,
        emphasis: torch.Tensor,
    ) -> torch.Tensor:
        errors = self._forward(layers, inputs) - targets
        return (errors.square() * (emphasis[:, :, None] / len(inputs))).sum()

    def _tensor(self, values: Floats) -> torch.Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self.device)

MAX_ROUNDS = 40
TOL = 2.0
WARM=30

def check_device(device: str) -> None:
    """Refuse a device that torch does not know, or cannot use here."""
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"torch cannot use device={device!r} ({cause}). Use 'cpu'.") from None


_lock = threading.Lock()
_user_threads: list[int] = []  # the user's setting, once for each task that is now inside torch


@contextmanager
def _torch_state() -> Iterator[None]:
    """Run on one thread with gradients on, whatever the user has set, and then restore that.

    Minibatches are too small to gain from more threads, and sums would depend on their number.
    """
    with _lock:
        # A task that starts while another runs would take that one's 1 for the user's setting.
        own = torch.get_num_threads()
        _user_threads.append(_user_threads[0] if _user_threads else own)
        torch.set_num_threads(1)
    try:
        with torch.inference_mode(False), torch.enable_grad():
            yield
    finally:
        with _lock:
            torch.set_num_threads(_user_threads.pop())
