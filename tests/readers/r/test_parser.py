"""R's ASCII files after another system has changed their line ends."""

import io
import lzma
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from glmr import GlmrError, read_table

FILES = Path(__file__).parents[2] / "reference" / "files"


@pytest.mark.parametrize("ending", [b"\r", b"\r\n", b" \n", b"\t \r\n"])
@pytest.mark.parametrize("file", ["kinds_ascii.rds", "ascii.RData"])
def test_line_ends_do_not_matter(file, ending):
    content = lzma.decompress((FILES / file).read_bytes())
    changed = io.BytesIO(content.replace(b"\n", ending))
    assert_frame_equal(read_table(changed), read_table(FILES / file))


@pytest.mark.parametrize("name", ["a.rds", "a.RData", "a.rda"])
def test_a_file_named_as_rs_is_never_read_as_text(name, tmp_path):
    (tmp_path / name).write_text("A\n3\n787\n2\n")
    with pytest.raises(GlmrError, match="does not start as one"):
        read_table(tmp_path / name)
