"""What can go wrong before the first job is sent."""

import logging
import multiprocessing
import os
import ssl
from collections.abc import Mapping
from typing import Any

from lmmcli.errors import InputError, LmmError, Message


def first_line(error: BaseException) -> str:
    """Dask's messages can run to many lines."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0][:200]}" if lines else type(error).__name__


def start_local_cluster(workers: int) -> Any:
    """Worker processes on the loopback interface. Each first imports the main script of this one."""
    import distributed

    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(1)  # we are such a worker, running an unguarded script; the process that started us explains
    try:
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
    except RuntimeError:
        raise LmmError(
            "the local workers did not start; each imports the calling script, so in a script put the call under "
            '`if __name__ == "__main__":`'
        ) from None


def compare_versions(versions: Mapping[str, Any], address: str) -> list[str]:
    """Refuse another Python, which our bytecode could crash. Give a warning for each library of another version.

    `versions` is what Dask's `Client.get_versions` gives.
    """
    ours = versions["client"]["packages"]
    workers = {f"the worker {name}": found["packages"] for name, found in sorted(versions["workers"].items())}
    scheduler = {f"the scheduler at {address}": versions["scheduler"]["packages"]}
    for name, theirs in (scheduler | workers).items():
        if _python(theirs) != _python(ours):
            raise LmmError(
                f"{name} runs Python {_python(theirs)}, but this is {_python(ours)}; run the cluster on the same"
            )
    warnings: dict[str, str] = {}
    for name, theirs in workers.items():
        for library, version in ours.items():
            if library != "python" and theirs.get(library) not in (version, None) and version is not None:
                unlike = f"{name} has {library} {theirs[library]}, but this is {version}"
                warnings.setdefault(library, f"{unlike}; install the same one on every worker")
    return list(warnings.values())


def _python(packages: Mapping[str, str]) -> str:
    """Such as 3.13. Its patches share their bytecode."""
    return ".".join(packages["python"].split(".")[:2])


def check_tls(address: str) -> None:
    """Dask itself takes a missing file for a scheduler that does not answer."""
    import dask
    from distributed.security import Security

    if not address.lower().startswith(("tls://", "wss://")):
        return
    keys = [f"distributed.comm.tls.{key}" for key in ("ca-file", "client.cert", "client.key")]
    files = {key: dask.config.get(key, None) for key in keys}
    for key, file in files.items():
        if file and "\n" not in file and not os.path.isfile(file):  # the text of a certificate may stand for its file
            raise _tls_refusal(f"the TLS file {file} does not exist; correct {key} in Dask's configuration")
    if not (files[keys[0]] and files[keys[1]]):
        raise _tls_refusal(f"{address} needs TLS files; set {', '.join(keys)} in Dask's configuration")
    try:
        Security().get_connection_args("client")
    except (OSError, ssl.SSLError, ValueError) as error:
        message = (
            f"the TLS files cannot be used ({first_line(error)}); check distributed.comm.tls in Dask's configuration"
        )
        raise _tls_refusal(message) from None


def _tls_refusal(message: str) -> InputError:
    return InputError([Message("uncoded", message, "--scheduler")])
