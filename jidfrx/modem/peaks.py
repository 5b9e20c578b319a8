"""What is kept of a search, to be drawn: its best scores, in bounded memory."""

MOST = 2000


class Peaks:
    def __init__(self, stride: int) -> None:
        self._width = stride  # of the stretch that each peak is the best of
        self.found: list[tuple[float, float]] = []  # times and scores

    def add(self, position: int, time: float, score: float) -> None:
        peak = float(time), float(score)
        if self.found and self.found[-1][0] // self._width == position // self._width:
            peak = max(peak, self.found.pop(), key=lambda one: one[1])
        self.found.append(peak)
        if len(self.found) == MOST:
            pairs = zip(self.found[::2], self.found[1::2], strict=True)
            self.found = [max(pair, key=lambda one: one[1]) for pair in pairs]
            self._width *= 2
