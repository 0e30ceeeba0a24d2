"""A batch of ReLU networks that train as one model. Importing this module imports torch.

The networks are so small that autograd and torch.optim would cost more than the arithmetic, so
the gradient and Adam's step are written out.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from dmlcont.arrays import Floats, Ints, row_blocks

RATE = 0.03  # for one hidden layer of 32 units
SPARSITY = 0.5  # the group-lasso penalty on an input's weights, times √n
WARM_UP = 30  # steps over which the penalty sets in
ROUND = 15  # steps between looks at the held-out rows, in a small sample
MAX_ROUNDS = 40  # a limit on time; training usually stops early
PATIENCE = 3  # rounds to go on without a gain
LEAST_GAIN = 2.0  # in squared error, summed over the rows
CHECKING_ROWS = 10_000  # enough to tell whether the loss still falls
BATCH = 1024  # rows in a step, over all the networks

Layers = list[tuple[Tensor, Tensor]]  # each one's weights (networks, in, out) and biases


class Networks:
    """Networks of one shape and the same initial weights, held in one vector of parameters."""

    def __init__(self, count: int, sizes: list[int], device: str, seed: int) -> None:
        self.count, self.sizes, self.device = count, sizes, device
        self.rng = np.random.default_rng(seed)
        parts = []
        for fan_in, width in pairwise(sizes[:-1]):
            parts.append(self.rng.normal(0, fan_in**-0.5, fan_in * width))
            parts.append(self.rng.normal(0, 0.5, width))
        # The output starts at zero, which is the fit that the networks have to beat.
        parts += [np.zeros(sizes[-2] * sizes[-1]), np.zeros(sizes[-1])]
        self.parameters = self._tensor(np.concatenate([np.tile(part, count) for part in parts]))

    def predict(self, inputs: Floats) -> Floats:
        """Return every network's predictions, of shape (networks, rows, targets)."""
        with _one_thread():
            layers, blocks = self._layers(self.parameters), []
            for rows in row_blocks(len(inputs), self.count * max(self.sizes)):
                shared = self._tensor(inputs[rows]).expand(self.count, -1, -1)
                blocks.append(_forward(layers, shared)[-1].cpu().numpy())
        return np.concatenate(blocks, axis=1, dtype=float)

    def train(self, inputs: Floats, targets: Floats, fitting: Floats, checking: Floats) -> None:
        """Minimise penalised squared error, and keep the parameters that do best on held-out rows.

        `fitting` and `checking`, of shape (networks, rows), weigh each network's two losses.
        """
        n_rows = len(inputs)
        steps = ROUND * int(np.clip(n_rows / 3000, 1, 10))
        batch = max(int(np.clip(n_rows / 1500, 1, 4)) * BATCH // self.count, 32)
        # Drawing rows by weight gives the weighted loss, and wastes no time on rows that weigh 0.
        pool = _resample(fitting, 4 * n_rows)
        # The rows that a network has, in effect. A few keep the penalty finite in a gap.
        effective = 1 + n_rows * fitting.sum(axis=1) / (fitting + checking).max(axis=0).sum()
        tried = np.argsort(-checking, axis=1, kind="stable")
        tried = tried[:, : np.count_nonzero(checking, axis=1).max()]
        tried = tried[:, :: 1 + tried.shape[1] * self.count // (4 * CHECKING_ROWS)]
        shares = np.take_along_axis(checking, tried, axis=1)

        with _one_thread():
            features, values = self._tensor(inputs), self._tensor(targets)
            held_out = features[tried], values[tried], self._tensor(shares / shares.sum())
            descent = _Descent(self, self._tensor(SPARSITY / np.sqrt(effective)))
            average, best, waited = self.parameters.clone(), 0.0, 0
            for _ in range(MAX_ROUNDS):
                rows = pool[:, self.rng.integers(pool.shape[1], size=(steps, batch))].swapaxes(0, 1)
                for minibatch in zip(_take(features, rows), _take(values, rows), strict=True):
                    descent.step(*minibatch)
                    # Averaging the steps takes out their noise, so that they can be long.
                    average.lerp_(descent.parameters, 1.5 / steps)
                gain, calibrated = self._calibrate(average, *held_out)
                waited = 0 if gain > best + LEAST_GAIN / n_rows else waited + 1
                if gain > best:
                    best, self.parameters = gain, calibrated
                if waited == PATIENCE:
                    break

    def _calibrate(
        self, parameters: Tensor, inputs: Tensor, targets: Tensor, shares: Tensor
    ) -> tuple[float, Tensor]:
        """Scale each output to do best on held-out rows; return the gain and the parameters.

        Without that, a density's many targets of pure noise would stop training at once.
        """
        calibrated = parameters.clone()
        layers = self._layers(calibrated)
        fitted = _forward(layers, inputs)[-1]
        weighted = fitted * shares[:, :, None]
        product, square = (weighted * targets).sum(dim=(0, 1)), (weighted * fitted).sum(dim=(0, 1))
        factor = (product / (square + 1e-12)).clamp(0, 1)
        for part in layers[-1]:
            part.mul_(factor)
        return (factor * (2 * product - factor * square)).sum().item(), calibrated

    def _layers(self, vector: Tensor) -> Layers:
        """Return views of a vector of parameters."""
        shapes = [(rows, width) for fan_in, width in pairwise(self.sizes) for rows in (fan_in, 1)]
        parts = vector.split([self.count * rows * width for rows, width in shapes])
        views = [part.view(self.count, *shape) for part, shape in zip(parts, shapes, strict=True)]
        return list(zip(views[::2], views[1::2], strict=True))

    def _tensor(self, values: Floats) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self.device)


class _Descent:
    """Adam on the mean squared error plus a group-lasso penalty on each input's weights."""

    def __init__(self, networks: Networks, penalty: Tensor) -> None:
        self.parameters = networks.parameters.clone()
        self.gradient, self.mean, self.square = (torch.zeros_like(self.parameters) for _ in "123")
        self.layers = networks._layers(self.parameters)
        self.slopes = networks._layers(self.gradient)
        self.penalty = penalty[:, None, None]
        hidden = networks.sizes[1:-1]
        self.rate = RATE / len(hidden) * min(32 / hidden[0], 1) ** 0.5
        self.count = 0

    def step(self, inputs: Tensor, targets: Tensor) -> None:
        self.count += 1
        *activations, outputs = _forward(self.layers, inputs)
        error = outputs.sub_(targets).mul_(2 / inputs.shape[1])
        for depth in reversed(range(len(self.layers))):
            of_weights, of_biases = self.slopes[depth]
            torch.bmm(activations[depth].mT, error, out=of_weights)
            torch.sum(error, dim=1, keepdim=True, out=of_biases)
            if depth:
                error = torch.bmm(error, self.layers[depth][0].mT).mul_(activations[depth].sign_())
        first = self.layers[0][0]
        pull = self.penalty / (torch.linalg.vector_norm(first, dim=2, keepdim=True) + 0.01)
        self.slopes[0][0].addcmul_(first, pull, value=min(self.count / WARM_UP, 1))

        self.mean.lerp_(self.gradient, 0.1)
        self.square.lerp_(self.gradient.square_(), 0.01)
        length = self.rate * (1 - 0.99**self.count) ** 0.5 / (1 - 0.9**self.count)
        self.parameters.addcdiv_(self.mean, self.square.sqrt().add_(1e-4), value=-length)


def _forward(layers: Layers, inputs: Tensor) -> list[Tensor]:
    """Return the inputs (networks, rows, features), each hidden layer's values and the outputs."""
    values = [inputs]
    for weights, biases in layers[:-1]:
        values.append(torch.baddbmm(biases, values[-1], weights).relu_())
    weights, biases = layers[-1]
    return [*values, torch.baddbmm(biases, values[-1], weights)]


def _resample(weights: Floats, size: int) -> Ints:
    """List `size` rows for each network, each row about as often as its weight there says."""
    levels = (np.arange(size) + 0.5) / size
    return np.array(
        [np.searchsorted(total, levels * total[-1]) for total in weights.cumsum(axis=1)]
    )


def _take(values: Tensor, rows: Ints) -> Tensor:
    index = torch.as_tensor(rows.ravel(), device=values.device)
    return values.index_select(0, index).view(*rows.shape, -1)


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
def _one_thread() -> Iterator[None]:
    """Keep torch to one thread, and then restore the user's setting.

    Minibatches are too small to gain from more threads, and sums would depend on their number.
    """
    with _lock:
        # A task that starts while another runs would take that one's 1 for the user's setting.
        _user_threads.append(_user_threads[0] if _user_threads else _process_threads())
        torch.get_num_threads()  # a thread's first use of torch overwrites its count
        torch.set_num_threads(1)
    try:
        with torch.inference_mode():
            yield
    finally:
        with _lock:
            torch.set_num_threads(_user_threads.pop())


def _process_threads() -> int:
    """Ask in a new thread: in this one, the cross-fitting's limit on OpenMP hides the setting."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(torch.get_num_threads).result()
