"""Where a table's bytes come from: a file, an archive or a URL."""

from __future__ import annotations

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from glmr.capacity import check_bytes
from glmr.errors import GlmrError, describe, did_you_mean, listing
from glmr.readers.failures import TOO_LARGE

# A format is told by its signature: a pattern that the first bytes of the file match.
_COMPRESSORS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_URL = re.compile(r"\s*[A-Za-z][A-Za-z0-9+.-]+://")
_NO_DATA_FILE = re.compile(r"(^|/)(\.|__MACOSX)|/$")  # in a zip archive: a hidden file, or a folder
_AS_CSV = "Save the table as CSV"
_PIECE_SIZE = 1 << 24  # bytes
_FORMATS = {
    rb"PAR1[\x00-\x08\x0e-\x1f]": "Parquet",
    rb"ARROW1\0": "Arrow",
    rb"PK\x03\x04": "Excel",
    rb"RD[XAB]\d[ \t]*[\r\n]|X\n\0\0|B\n[\x02\x03]\0|A[ \t]*[\r\n]+[23]([ \t]*[\r\n]+\d{6}){2}\s": "R",
    rb"<stata_dta>|[f-s][\x00-\x02]\x01": "Stata",
    rb"\$FL[23]": "SPSS",
    rb"\0{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
}
# The formats that are not read, with what to do instead.
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": f"an old .xls workbook, or one with a password. {_AS_CSV} or .xlsx",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar[\0 ]": "a tar, zstd, 7z or rar archive. Unpack it",
    rb"%PDF|\{\\rtf": f"a PDF or RTF document. {_AS_CSV}",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "a web page or XML. Find the raw data file",
    rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:': "JSON. Read it with pandas.read_json",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with git lfs pull",
}


@dataclass(frozen=True)
class Source:
    """Bytes that can be read more than once, and their name for messages."""

    name: str
    content: Path | bytes

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """A stream of the bytes, decompressed. The content tells the compression, since file names can be wrong."""
        try:
            with ExitStack() as stack:
                stream: IO[bytes]
                if isinstance(self.content, bytes):
                    stream = stack.enter_context(io.BytesIO(self.content))
                else:
                    stream = stack.enter_context(self.content.open("rb"))
                start = stream.read(8)
                stream.seek(0)
                if start.startswith(b"PK\x03\x04"):
                    stream = stack.enter_context(self._unzipped(stream))
                for signature, opener in _COMPRESSORS.items():
                    if re.match(signature, start):
                        stream = stack.enter_context(opener(stream))
                yield stream
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            advice = "Check that the file is whole, that you may read it and that no program has it locked"
            raise GlmrError(f"Cannot read {self.name}: {str(error).rstrip('.')}. {advice}.") from None

    def _unzipped(self, stream: IO[bytes]) -> IO[bytes]:
        """The one file in a zip archive; or the archive itself if it is a workbook."""
        archive = zipfile.ZipFile(stream)
        names = [name for name in archive.namelist() if not _NO_DATA_FILE.search(name)]
        if "xl/workbook.xml" in names:
            stream.seek(0)
            return stream
        if "xl/workbook.bin" in names:
            raise GlmrError(f"{self.name} is a binary .xlsb workbook. {_AS_CSV} or .xlsx.")
        if "content.xml" in names:
            raise GlmrError(f"{self.name} is an OpenDocument file. {_AS_CSV} or .xlsx.")
        if len(names) != 1:
            raise GlmrError(f"{self.name} holds {len(names)} files, not one: {listing(names)}. Unpack it.")
        try:
            return archive.open(names[0])
        except RuntimeError:
            raise GlmrError(f"{self.name} has a password or an unusual compression. Unpack it.") from None

    @property
    def folder(self) -> Path | None:
        """The path if it is a folder, and otherwise None."""
        if isinstance(self.content, Path) and self.content.is_dir():
            return self.content
        return None

    def format(self) -> str:
        """The format's name: "text", or a value of `_FORMATS`. One that cannot be read is an error."""
        if self.folder:
            return "Parquet"
        start = self.read(512)
        for signature, explanation in _UNSUPPORTED.items():
            if re.match(signature, start, re.DOTALL):
                raise GlmrError(f"{self.name} is {explanation}.")
        for signature, file_format in _FORMATS.items():
            if re.match(signature, start):
                return file_format
        # R's ASCII form has one value on each line, so a damaged file would pass for a table of one column.
        if self.name.lower().endswith((".rds", ".rda", ".rdata")):
            raise GlmrError(
                f"{self.name} is named as a file of R's, but does not start as one. Get a fresh copy; or, if it "
                "is a table in text, give it a name that ends in .csv or .txt."
            )
        return "text"

    def read(self, size: int = -1) -> bytes:
        """The first `size` bytes, or else all, which must fit in memory."""
        with self.open() as stream:
            if size >= 0:
                return stream.read(size)
            check_bytes(self.stored_size, f"Reading {self.name}", TOO_LARGE)
            return _read_all(stream, self.name)

    @property
    def stored_size(self) -> int:
        """The bytes on disk, which may be compressed; 0 if they are in memory already."""
        return self.content.stat().st_size if isinstance(self.content, Path) else 0


def _read_all(stream: IO[bytes], file: str) -> bytes:
    """The rest of a stream whose length is not known, refused while there is still memory to spare."""
    content = io.BytesIO()
    while True:
        piece = stream.read(_PIECE_SIZE)
        if not piece:
            return content.getvalue()
        content.write(piece)
        # What is made of the bytes will need at least as much again.
        check_bytes(content.tell(), f"Reading more of {file}", TOO_LARGE)


def local_path(path: object) -> Path:
    """`path` as a Path. Only read_table itself goes to the network."""
    if _URL.match(str(path)):
        advice = "Download it, or call read_table(url) and pass the result as data"
        raise GlmrError(f"{path} is a URL, and a file on this machine is needed. {advice}.")
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
        raise GlmrError(f"path must be the name of a file; got {describe(path)}.")
    return Path(os.path.expanduser(os.fsdecode(path)))


def file_source(path: Path) -> Source:
    """The source for a file that must exist."""
    if not os.path.exists(path):
        neighbours = glob.glob("*", root_dir=path.parent)
        where = "" if path.is_absolute() else f" The working folder is {Path.cwd()}."
        raise GlmrError(f"There is no file {str(path)!r}.{did_you_mean(path.name, neighbours)}{where}")
    if path.is_dir() and not _has_parquet_file(path):
        raise GlmrError(f"{path} is a folder without Parquet files. Give the name of one file in it.")
    if path.is_file() or path.is_dir():
        return Source(path.name, path.absolute())
    return Source(path.name, path.read_bytes())  # A pipe can be read only once.


def _has_parquet_file(folder: Path) -> bool:
    files = filter(Path.is_file, folder.rglob("*"))
    return any(Source("", file).read(4) == b"PAR1" for file in files)


def find_source(path: object) -> Source:
    """The source for a path, a URL or an open file."""
    if _URL.match(str(path)):
        return _download(str(path).strip())
    if not hasattr(path, "read"):
        return file_source(local_path(path))
    try:
        content = path.read()
    except (OSError, ValueError) as error:
        raise GlmrError(f"Cannot read the open file: {error}. Pass its path instead.") from None
    if isinstance(content, str):
        content = content.encode("utf-8-sig")  # The mark saves a search for the encoding.
    return Source("the file", content)


def _download(url: str) -> Source:
    """The source for an http(s) URL, whose content is fetched once and kept."""
    import http.client
    import urllib.parse
    import urllib.request

    if not url.lower().startswith(("http://", "https://")):
        raise GlmrError(f"A URL must start with http:// or https://; got {describe(url)}. Download the file.")
    try:
        address = urllib.parse.quote(url, safe="%/:=&?~#+!$,;'@()*[]")
        request = urllib.request.Request(address, headers={"User-Agent": "glmr"})
        with urllib.request.urlopen(request, timeout=60) as response:
            check_bytes(response.length or 0, f"Fetching {url}", "Download the file.")
            return Source(url, response.read())
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise GlmrError(f"Cannot fetch {url}: {error}. Check the address, or download the file.") from None
