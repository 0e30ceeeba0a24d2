"""One progress bar for a whole fit."""

import sys
from typing import Any

DELAY = 3.0  # seconds
FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"


class Progress:
    """Stages each take the bar up to some share of its length, in equal steps."""

    def __init__(self, shown: bool | str) -> None:
        self.shown = shown
        self.bar: Any = None
        self.done = self.stride = 0.0

    def __enter__(self) -> "Progress":
        in_notebook = hasattr(sys.stderr, "pub_thread")  # ipykernel's stream, which shows in red
        watched = in_notebook or getattr(sys.stderr, "isatty", lambda: False)()
        if self.shown is True or (self.shown == "auto" and watched):
            from tqdm import tqdm

            self.bar = tqdm(
                desc="Preparing",
                total=1,
                leave=False,
                file=sys.stdout if in_notebook else sys.stderr,
                delay=DELAY if self.shown == "auto" else 0,
                miniters=0,
                bar_format=FORMAT,
            )
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def begin(self, title: str, steps: int, until: float) -> None:
        """Start a stage."""
        self.stride = (until - self.done) / max(steps, 1)
        if self.bar is not None:
            self.bar.set_description_str(title, refresh=self.bar.delay == 0)

    def step(self) -> None:
        stride = min(self.stride, 1 - self.done)
        self.done += stride
        if self.bar is not None:
            self.bar.update(stride)
