"""Short names, as R makes them for the headings of a narrow table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence


def _is_vowel(letter: str) -> bool:
    return letter in "aeiou"


def _is_anything(letter: str) -> bool:
    return True


# The passes over a name, in order: which letters may be dropped, and whether only from the end of a word.
_PASSES: tuple[tuple[Callable[[str], bool], bool], ...] = (
    (_is_vowel, True),
    (_is_vowel, False),
    (str.islower, True),
    (str.islower, False),
    (_is_anything, False),
)


def abbreviated(names: Sequence[str], length: int) -> list[str]:
    """Return each name cut to `length`, or longer where that tells it from the others.

    R counterpart: `abbreviate`.
    """
    short = {name: _shortened(name, length) for name in names}
    while True:
        uses = Counter(short.values())
        clashing = [name for name in short if uses[short[name]] > 1]
        if not clashing:
            return [short[name] for name in names]
        length += 1
        for name in clashing:
            short[name] = _shortened(name, length)


def _shortened(name: str, length: int) -> str:
    """Return the name with letters dropped from the right, though never a word's first letter."""
    if len(name) <= length:
        return name
    words = [list(word) for word in name.split()]
    excess = sum(map(len, words)) - length
    for may_drop, only_at_end in _PASSES:
        for word in reversed(words):
            for i in range(len(word) - 1, 0, -1):
                if only_at_end and i < len(word) - 1:
                    break
                if excess > 0 and may_drop(word[i]):
                    del word[i]
                    excess -= 1
    return "".join("".join(word) for word in words)
