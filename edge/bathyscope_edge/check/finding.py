"""One line of the pre-dive check."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    subject: str
    words: str
    fix: str | None = None  # None if all is well

    @classmethod
    def of(cls, good: object, subject: str, words: str, fix: str) -> "Finding":
        return cls(subject, words, None if good else fix)

    @classmethod
    def fault(cls, subject: str, message: object) -> "Finding":
        """From a message in the usual form: the cause, a semicolon, and the fix."""
        words, _, fix = str(message).partition("; ")
        return cls(subject, words, fix or "see `journalctl -u 'bathyscope-edge@*'` on that Pi")

    def __str__(self) -> str:
        line = "".join(filter(str.isprintable, f"{self.subject}: {self.words}"))
        return f"ok    {line}" if self.fix is None else f"FAIL  {line}\n      fix: {self.fix}"
