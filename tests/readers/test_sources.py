"""Paths and URLs."""

import http.server
import threading

import pytest
from pandas.testing import assert_frame_equal
from support.table_files import (
    CLEAN,
    CSV,
    SEMICOLONS,
)

from glmr.errors import GlmrError
from glmr.readers import read_local, read_table


def test_paths(tmp_path):
    (tmp_path / "trial.csv").write_bytes(CSV.encode())
    assert_frame_equal(read_local(tmp_path / "trial.csv"), CLEAN)
    for path, message in [
        (tmp_path / "trail.csv", "Did you mean 'trial.csv'"),
        (tmp_path, "folder"),
        (3, "got 3"),
    ]:
        with pytest.raises(GlmrError, match=message):
            read_table(path)


def test_a_url_is_fetched_only_by_read_table(tmp_path, monkeypatch):
    (tmp_path / "my trial.csv").write_bytes(SEMICOLONS.encode())
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/my trial.csv"
        try:
            assert_frame_equal(read_table(url), CLEAN)
            with pytest.raises(GlmrError, match="404"):
                read_table(url + "x")
            with pytest.raises(GlmrError, match=r"call read_table\(url\)"):
                read_local(url)
            with pytest.raises(GlmrError, match="must start with http"):
                read_table((tmp_path / "my trial.csv").as_uri())
        finally:
            server.shutdown()
