"""What a family has to say."""

from abc import ABC, abstractmethod


class Family(ABC):
    """How an outcome depends on its linear predictor."""

    name: str
    """As users write it, and as it is stored."""

    @abstractmethod
    def needs_robust_errors(self, two_valued: bool) -> bool:
        """Whether the family's own variance is too doubtful to be the default."""

    @abstractmethod
    def effect(self, outcome: str, two_valued: bool) -> str:
        """What kind of number an effect is, in words."""
