"""A notice for something that is harmless once, and worth knowing if it keeps happening."""


class RecurringNotice:
    """Keeps a score. A second in which the thing happened adds `step`, and any other takes 1 off.

    The notice is raised when the score reaches `full_score`, and ends when it is back at 0.
    """

    def __init__(self, notice: int, step: int, full_score: int) -> None:
        self.has_happened = False  # set by the owner, and cleared by `watch`
        self.notices = self._score = 0
        self._notice, self._step, self._full_score = notice, step, full_score

    def watch(self) -> None:
        """Raise or end the notice. Call it once a second."""
        self._score += self._step if self.has_happened else -1
        self.has_happened = False
        if self._score >= self._full_score:
            self._score, self.notices = self._full_score, self._notice
        elif self._score <= 0:
            self._score = self.notices = 0
