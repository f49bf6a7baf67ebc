"""The one family of exceptions that reaches the user as a message, not as a traceback."""


class BridgeError(Exception):
    """A wrong call or set-up. `fact` says what is wrong, `advice` what to do next."""

    def __init__(self, fact: str, advice: str = "") -> None:
        super().__init__(fact, advice)
        self.fact = fact
        self.advice = advice

    def __str__(self) -> str:
        return "\n  ".join([self.fact, *self.advice.splitlines()])


class OutOfTime(BaseException):
    """The campaign's time has run out in the middle of other work. Like Ctrl-C, it is no error that code may handle."""


class Malformed(ValueError):
    """Stored data is not what it should be. A caller that knows whose it is raises a better BridgeError."""
