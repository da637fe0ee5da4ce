"""Stages such as a user writes."""


class Each:
    def __init__(self, function, name="mine"):
        self.name, self._function = name, function

    def push(self, item):
        return [self._function(item)]

    def flush(self):
        return []


class Hold:
    """Holds one item back."""

    name = "hold"

    def __init__(self):
        self._held = []

    def push(self, item):
        ready, self._held = self._held, [item]
        return ready

    def flush(self):
        ready, self._held = self._held, []
        return ready
