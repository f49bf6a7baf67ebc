"""Making a failing input smaller."""

from hypothesis import given
from hypothesis import strategies as st

from bridge.system.inputs import InputFile, SystemInput
from bridge.triage.minimize import minimize


@given(st.binary(max_size=200), st.binary(max_size=200), st.lists(st.sampled_from([b"-a", b"-b"]), max_size=4))
def test_minimizing_leaves_only_what_the_failure_needs(before, after, arguments):
    def fails(candidate):
        return b"-x" in candidate.arguments and b"!" in candidate.files[0].data

    start = SystemInput((*arguments, b"-x"), before, (InputFile("in", before + b"!" + after),))
    assert minimize(start, fails, float("inf")) == SystemInput((b"-x",), b"", (InputFile("in", b"!"),))
