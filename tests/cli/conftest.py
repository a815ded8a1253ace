"""What the tests of several commands share."""

import pytest

from support.recordings import strict_json_lines


@pytest.fixture
def locate(nearfield):
    """The fixes of a run that succeeds. ``err`` is what the latest one wrote to stderr."""

    def run(*arguments):
        outcome = nearfield("locate", *arguments, "--json")
        assert outcome.code == 0, outcome.err
        run.err = outcome.err
        return strict_json_lines(outcome.out)

    return run
