"""A Dask cluster inside the test's own process, on loopback."""

from contextlib import contextmanager

import pytest

from tests.support.patience import PROCESS_S

PATIENT = {f"distributed.comm.timeouts.{kind}": f"{PROCESS_S}s" for kind in ("connect", "tcp")}


@contextmanager
def local_cluster(directory, workers):
    # First, since the import adds defaults that the end of `config.set` would take away.
    distributed = pytest.importorskip("distributed")
    with (
        pytest.importorskip("dask").config.set(PATIENT),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(directory),
        ) as cluster,
    ):
        yield cluster
