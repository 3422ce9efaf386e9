"""What an agent process tells whoever started it."""


class Observer:
    """Whoever started the process. It may watch and delay, but has no say in any value."""

    def ready(self) -> None:
        """The process is connected and subscribed."""

    def reconnected(self) -> None:
        """It has a broker again, after losing one."""

    def entering(self, link: str, round: int) -> None:
        """The link's checkpoint of this round is safe, and it is about to publish."""

    def progress(self, round: int) -> None:
        """Called every report interval with the round of the slowest link."""

    def finished(self) -> None:
        """Every link has completed its last round."""

    def stored(self) -> None:
        """The coordinator has every link's whole trace."""

    def warn(self, text: str) -> None:
        """Something is amiss, though the process goes on."""
