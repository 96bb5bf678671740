import os
import pickle
import signal
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster
from support.chunked_cases import assert_same, awkward, slices

from glmr import GlmrError, GlmrWarning, bigglm, glm
from glmr.models.big.passes import ChunkReader

pytestmark = pytest.mark.slow

FORMULA = "y ~ poly(x, 2) + g + c + gap + offset(log(t))"
D = awkward(3000)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=60)
        yield client


@pytest.fixture
def parquet(tmp_path):
    for number, part in enumerate(slices(D, 300)):
        part.to_parquet(tmp_path / f"part.{number}.parquet")
    return dd.read_parquet(tmp_path)


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_local_schedulers(scheduler):
    frame = dd.from_pandas(D, npartitions=20)
    with dask.config.set(scheduler=scheduler):
        big = bigglm(FORMULA, "poisson", frame[frame.x > 2], weights="w")  # the first partitions are empty
    assert_same(pickle.loads(pickle.dumps(big)), glm(FORMULA, "poisson", D[D.x > 2], weights="w"))


def test_results_do_not_grow_with_the_rows(monkeypatch):
    sizes, run = [], ChunkReader.run

    def measured(self, task, combine):
        result = run(self, task, combine)
        sizes.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(ChunkReader, "run", measured)
    bigglm(FORMULA, "poisson", dd.from_pandas(awkward(60_000), npartitions=3), sandwich=True)
    assert max(sizes) < 5000


def test_a_partition_with_other_columns_is_named():
    parts = slices(D[["y", "x"]], 600)
    parts[3] = parts[3].rename(columns={"x": "X"})
    with pytest.raises(GlmrError, match="partition 3"):
        bigglm("y ~ x", data=dd.from_delayed(list(map(dask.delayed, parts)), meta=parts[0][:0]))


def test_a_changing_partition_is_named():
    frame = dd.from_pandas(D, npartitions=2).map_partitions(lambda d: d.assign(x=np.random.random(len(d))))
    with pytest.raises(GlmrError, match=r"changed between passes: chunk . \(partition .\)"):
        bigglm("y ~ x", data=frame)


def test_cluster(client, parquet):
    def elsewhere(x, home=os.getpid()):  # noqa: B008
        assert os.getpid() != home
        return x

    with dask.config.set(scheduler=client):
        big = bigglm(FORMULA, "poisson", parquet, weights="elsewhere(w)", env={"elsewhere": elsewhere})
        with pytest.warns(GlmrWarning, match=r"not defined .* \(partition 0\), and likewise in 9 more"):
            bigglm("y ~ log(z)", data=parquet)
        with pytest.raises(GlmrError, match=r"In chunk .*partition .* must not be negative"):
            bigglm("z ~ x", "poisson", parquet)
    assert_same(big, glm(FORMULA, "poisson", D, weights="w"))


def test_a_worker_is_killed_during_the_fit(client, parquet, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calls")

    def fatal(part, partition_info=None):
        """Kills the worker that reads partition 4 for the fifth time, which is in the midst of IRLS."""
        if partition_info and partition_info["number"] == 4:
            count = len(os.listdir(folder))
            Path(folder, str(count)).write_text(str(os.getpid()))
            if count == 4:
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return part

    with dask.config.set(scheduler=client):
        big = bigglm(FORMULA, "poisson", parquet.map_partitions(fatal, meta=parquet._meta))
    assert int((folder / "4").read_text()) != int((folder / "5").read_text())
    assert_same(big, glm(FORMULA, "poisson", D))
