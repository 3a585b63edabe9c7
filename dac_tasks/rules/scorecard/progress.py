"""How far a fit has come, and where its time goes."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator

from dac_tasks.rules.progress import Round, Watch, unwatched


class Progress:
    def __init__(self, watch: Watch = unwatched) -> None:
        self._watch = watch
        self.rounds: list[Round] = []
        self.seconds: dict[str, float] = defaultdict(float)  # by phase

    def reached(self, rules: int, held_out_loss: float) -> None:
        self.rounds.append(Round(len(self.rounds), rules, held_out_loss))
        self._watch(self.rounds[-1])

    @contextlib.contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[phase] += time.perf_counter() - start
