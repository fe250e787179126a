"""A live source that a test steps by hand."""


class Played:
    """A subclass makes `pipeline`, with itself as the source."""

    _next = None

    def read(self):
        chunk, self._next = self._next, None
        return chunk

    def close(self):
        pass

    def play(self, signal, packet=25, end=True):
        """Each packet arrives 500 s before its last stamp."""
        for at in range(0, len(signal), packet):
            self._next = signal[at : at + packet]
            self.pipeline.step(self._next.times[-1] - 500)
        if end:
            self.pipeline.end()
        return self
