"""One thing that the results say."""

from dataclasses import dataclass
from enum import Enum


class Question(Enum):
    TOGETHER = "What does the evidence say together?"
    CONFLICT = "Which sources conflict?"
    DRIVE = "Which sources drive the answer?"
    DECIDE = "What should we decide?"
    MEASURE = "What is worth measuring next?"


@dataclass(frozen=True)
class Finding:
    """`section` is the part of the report that backs it. One that `reassures` says that a check found nothing wrong.

    One that `leads` changes how all the rest should be read.
    """

    headline: str
    detail: str
    section: str
    caution: bool = False
    reassures: bool = False
    leads: bool = False

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"
