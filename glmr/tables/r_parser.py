"""rdata's parser of R's files, with its gaps filled. Functions, calls and promises stay inert syntax trees."""

from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, parse_data
from rdata.parser._xdr import ParserXDR

# Types that rdata lacks, and a type that is stored alike. Every saved glm has an unbound value.
_STAND_INS = {24: 9, 248: 249, 250: 254, 252: 254}  # raw; package; base namespace; unbound value


def parse(content: bytes) -> RData:
    lazy = {**DEFAULT_ALTREP_MAP, b"deferred_string": _deferred_text}
    if not content.startswith(b"X\n"):
        return parse_data(content, altrep_constructor_dict=lazy, extension=".rds")
    return _Parser(memoryview(content)[2:], expand_altrep=True, altrep_constructor_dict=lazy).parse_all()


class _Parser(ParserXDR):
    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        if info_int in (None, 0, *_STAND_INS):  # Otherwise this is byte code, and no type comes next.
            view, place = self.file.getbuffer(), self.file.tell() + 3
            view[place] = _STAND_INS.get(view[place], view[place])
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)


def _deferred_text(state: RObject) -> tuple[Any, list[RObject]]:
    """as.character() of numbers, which R stores as the numbers. rdata would lose their NAs."""
    numbers = np.ma.filled(state.value[0].value.astype(float), np.nan)
    state.value[0].value = np.array([float(f"{number:.15g}") for number in numbers])
    info, texts = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for place in np.flatnonzero(np.isnan(numbers)):
        texts[place].value = None
    return info, texts
