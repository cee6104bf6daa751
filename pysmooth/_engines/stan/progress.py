"""Turn Stan's progress lines, one stream for all chains, into one bar."""

import re

from tqdm import tqdm

REFRESH = 25
_LINE = re.compile(r"Iteration:\s*(\d+)")


class Iterations:
    """The iterations that each chain has reported."""

    def __init__(self, bar: tqdm) -> None:
        self.bar = bar
        self.done: dict[object, int] = {}

    def read(self, chain: object, text: str) -> None:
        """Advance the bar to the last iteration that `text` reports for `chain`."""
        if found := _LINE.findall(text):
            self.bar.update(int(found[-1]) - self.done.get(chain, 0))
            self.done[chain] = int(found[-1])
