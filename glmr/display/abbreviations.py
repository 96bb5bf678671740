"""Short names, as R makes them for the headings of a narrow table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import product

# Which letters an abbreviation drops, in turn, and whether only from the ends of words.
_CUTS = (*product(("aeiou".__contains__, str.islower), (True, False)), (bool, False))


def abbreviated(names: Sequence[str], length: int) -> list[str]:
    """Each name cut to this length, or to as much more as tells it from the others. R counterpart: `abbreviate`."""
    short = {name: _shortened(name, length) for name in names}
    while clashes := [name for name, own in short.items() if Counter(short.values())[own] > 1]:
        length += 1
        short |= {name: _shortened(name, length) for name in clashes}
    return [short[name] for name in names]


def _shortened(name: str, length: int) -> str:
    """Vowels go first, then other small letters, then anything; from the right, and never a word's first letter."""
    if len(name) <= length:
        return name
    words = [list(word) for word in name.split()]
    for goes, only_last in _CUTS:
        for word in reversed(words):
            for i in range(len(word) - 1, 0, -1):
                if goes(word[i]) and (i == len(word) - 1 or not only_last) and sum(map(len, words)) > length:
                    del word[i]
    return "".join(map("".join, words))
