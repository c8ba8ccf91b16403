"""A call that a release accepted is accepted still."""

import json
from pathlib import Path

from released.signatures import public_api

RELEASED = json.loads(Path(__file__).with_name("signatures_1.json").read_text())


def accepts(now, released):
    """Whether parameters have only been added, with defaults, after those given by position."""

    def positional(parameters):
        return [each for each in parameters if "POSITIONAL" in each[1]]

    added = [each for each in now if each not in released]
    return (
        all(each in now for each in released)
        and positional(now)[: len(positional(released))] == positional(released)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_every_released_name_and_signature_is_kept():
    api = public_api()
    assert not set(RELEASED) - set(api)
    assert not [name for name, old in RELEASED.items() if old and not accepts(api[name], old)]


def test_a_changed_signature_would_be_noticed():
    first, second = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts([first, second], [first])
    assert not accepts([second, first], [first])
    assert not accepts([first], [first, second])
    assert not accepts([first, ["b", "KEYWORD_ONLY", None]], [first])
