"""One reason why a run violates the claim or does not count."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from barrier_ros.findings.codes import Code
from barrier_ros.findings.messages import ALERTS, CONTEXTS, MESSAGES, Context

Detail = str | int | float | None


@dataclass(frozen=True, slots=True)
class Finding:
    """A code, the sample that it concerns, and details such as a topic or a duration.

    `text` is the sentence for people. It takes no part in comparisons, and no code may read it to
    make a decision. A finding from a file keeps the sentence that it was saved with, and one from
    a table or from certificate format 1 or 2 may lack its details.
    """

    code: Code
    text: str = field(compare=False)
    details: Mapping[str, Detail] = field(default_factory=dict, hash=False)
    index: int = 0  # the first sample of the run that it concerns

    @classmethod
    def of(cls, code: Code, /, **details: Detail) -> "Finding":
        """Return a finding whose `details` fill the placeholders in the sentence of `code`."""
        return cls(code, MESSAGES[code].format(**details), details)

    def at(self, index: int) -> "Finding":
        """Return this finding for the sample with that `index`."""
        return replace(self, index=int(index))

    def with_context(self, context: Context, /, **details: Detail) -> "Finding":
        """Return this finding with more `details`, which `context` adds to its sentence."""
        text = CONTEXTS[context].format(text=self.text, **details)
        return replace(self, text=text, details={**self.details, **details})

    def as_alert(self) -> "Finding":
        """Return this finding as the cause of a monitor's alert, which has no sample index."""
        text = ALERTS.get(self.code, "{text}").format_map({**self.details, "text": self.text})
        return Finding(self.code, text, self.details)

    def to_json(self) -> dict[str, Any]:
        """Return the code, the index and the details as plain JSON data."""
        details = {
            key: str(value) if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in self.details.items()
        }
        return {"code": self.code.value, "index": self.index, "details": details}

    def __str__(self) -> str:
        return self.text
