"""Where a flow runs: cluster profiles, and starting or joining what they describe."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator, model_validator

from nsops.errors import NsopsError, log, prefixed
from nsops.execution.runners import Runner, active_runner
from nsops.io.documents import display_path, find_config, load_document
from nsops.parameters import Location, Parameters

_LOOPBACK = "127.0.0.1"
_APPLIES = {
    "threads": {"threads"},
    "local": {"workers", "threads", "memory"},
    "scheduler": {"address", "tls", "wait"},
    **dict.fromkeys(["slurm", "pbs"], {"jobs", "adapt", "job", "tls", "wait"}),
}


class Tls(Parameters):
    ca: Location = Field(description="The certificate authority's file.")
    cert: Location = Field(description="This side's certificate.")
    key: Location | None = Field(None, description="Its private key, unless the certificate's file holds it.")


class Profile(Parameters):
    """Where to run. A profile never changes the result."""

    kind: Literal["threads", "local", "scheduler", "slurm", "pbs"] = Field(
        description="`threads` of this process, `local` processes, a running `scheduler`, `slurm` or `pbs`."
    )
    workers: PositiveInt | None = Field(None, description="Local processes; by default one for each core.")
    threads: PositiveInt | None = Field(None, description="Threads in this process, or in each local one.")
    memory: str | None = Field(None, description="The memory limit of each local process, such as 4GB.")
    address: str | None = Field(None, description="The scheduler's tcp:// or tls:// address.")
    tls: Tls | None = Field(None, description="The files for TLS: `ca`, `cert` and `key`.")
    jobs: PositiveInt = Field(1, description="The number of batch jobs to start.")
    adapt: tuple[NonNegativeInt, PositiveInt] | None = Field(
        None, description="[fewest, most] batch jobs, to follow the work in place of a fixed number."
    )
    job: dict[str, Any] = Field(
        {},
        description="Arguments for dask-jobqueue: `cores` and `memory`, and `queue`, `walltime` and so on.",
    )
    wait: PositiveFloat | None = Field(
        None, description="Seconds to wait for a first worker: by default 60, or a day for a batch queue."
    )

    @field_validator("memory")
    @classmethod
    def _is_a_size(cls, memory: str | None) -> str | None:
        from dask.utils import parse_bytes

        if memory is not None:
            parse_bytes(memory)
        return memory

    @model_validator(mode="after")
    def _suits_kind(self) -> Self:
        for name in sorted(self.model_fields_set - {"kind"} - _APPLIES[self.kind]):
            raise NsopsError(f"`{name}` does not apply to `kind: {self.kind}`; remove it", name)
        if self.kind == "scheduler" and not self.address:
            raise NsopsError("a scheduler needs its `address`; give it, as tcp://host:8786", "kind")
        if self.kind in ("slurm", "pbs") and not {"cores", "memory"} <= set(self.job):
            raise NsopsError("`job` needs the `cores` and `memory` of one job; give both", "job")
        if self.adapt and self.adapt[0] > self.adapt[1]:
            raise NsopsError("`adapt` is [fewest, most]; put the smaller first", "adapt")
        return self


def load_profile(cluster: str | os.PathLike[str]) -> Profile:
    """`threads`, `local`, a scheduler's address, or a profile by its path or its name in `configs/`."""
    cluster = os.fspath(cluster)
    if cluster in ("threads", "local"):
        return Profile.parse({"kind": cluster})
    if cluster.startswith(("tcp://", "tls://")):
        return Profile.parse({"kind": "scheduler", "address": cluster})
    if not (path := find_config(cluster)):
        raise NsopsError(
            f"there is no cluster or profile '{cluster}'; give threads, local, tcp://host:port or a profile's path"
        )
    document, file = load_document(path), display_path(path)
    with prefixed(file, {key: f"{file}:{line}" for key, line in getattr(document, "lines", {}).items()}):
        return Profile.parse(document, os.path.dirname(path))


@contextmanager
def runner_for(cluster: str | os.PathLike[str] | None, need_workers: bool = True) -> Iterator[Runner]:
    """A runner for as long as it is needed. What is started here is stopped here."""
    profile = None if cluster is None else load_profile(cluster)
    if profile is None or profile.kind == "threads":
        yield Runner(profile.threads) if profile else active_runner()
        return
    from distributed import Client

    from nsops.execution.remote import ClusterRunner

    with ExitStack() as stack:
        started = None if profile.kind == "scheduler" else stack.enter_context(make_cluster(profile))
        if started and profile.kind != "local":
            _request_jobs(started, profile)
        try:
            security = None if started else _security(profile)
            client = Client(started or profile.address, security=security, timeout=15, set_as_default=False)
        except (OSError, TypeError, ValueError) as error:
            raise NsopsError(
                f"cannot reach a scheduler at {profile.address} ({error.__cause__ or error}); "
                "check that it is running, its address, and the profile's `tls`"
            ) from None
        stack.callback(client.close)
        if need_workers:
            log.info(f"Dask dashboard: {client.dashboard_link}")
            _await_worker(client, profile)
        yield ClusterRunner(client)


def make_cluster(profile: Profile) -> Any:
    """A local cluster, or a batch cluster that has no jobs yet."""
    if profile.kind == "local":
        from dask.system import CPU_COUNT
        from distributed import LocalCluster

        # Each of the four addresses is needed to keep every port on loopback.
        return LocalCluster(
            n_workers=profile.workers or max(CPU_COUNT // (profile.threads or 1), 1),
            threads_per_worker=profile.threads or 1,
            memory_limit=profile.memory or "auto",
            host=_LOOPBACK,
            protocol="tcp://",
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=logging.CRITICAL,
        )
    try:
        import dask_jobqueue
    except ImportError:
        raise NsopsError(f"{profile.kind} needs dask-jobqueue; install the nsops extra `jobqueue`") from None
    batch = dask_jobqueue.SLURMCluster if profile.kind == "slurm" else dask_jobqueue.PBSCluster
    try:
        return batch(**{"processes": profile.job["cores"], "security": _security(profile), **profile.job})
    except (TypeError, ValueError, RuntimeError) as error:
        raise NsopsError(f"dask-jobqueue refuses the profile's `job` ({error}); correct it") from None


def _request_jobs(cluster: Any, profile: Profile) -> None:
    import shutil

    if not shutil.which(command := cluster.job_cls.submit_command.split()[0]):
        raise NsopsError(f"`{command}` is not on the PATH; run this on the cluster's login node")
    if profile.adapt:
        # One job at least, or there would be no worker to check and to read the headers.
        cluster.adapt(minimum_jobs=max(profile.adapt[0], 1), maximum_jobs=profile.adapt[1])
    else:
        cluster.scale(jobs=profile.jobs)


def _security(profile: Profile) -> Any:
    if profile.tls is None:
        return None
    from distributed import Security

    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": getattr(profile.tls, part) for role in roles for part in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=profile.tls.ca, **files)


def _await_worker(client: Any, profile: Profile) -> None:
    seconds = profile.wait or (86_400 if profile.kind in ("slurm", "pbs") else 60)
    if not client.nthreads():
        log.info("waiting for a worker")
    try:
        client.wait_for_workers(1, timeout=seconds)
    except TimeoutError:
        raise NsopsError(
            f"no worker joined within {seconds:g} s; start one, or raise the profile's `wait`"
        ) from None
