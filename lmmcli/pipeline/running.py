"""The cores, the cluster or the GPU that a command runs on."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import get_args

from lmmcli.errors import InputError, Message
from lmmcli.market.dates.quantlib import amended_by_host
from lmmcli.pipeline.monitor import monitor
from lmmcli.runtime.host import one_blas_thread
from lmmcli.runtime.kernel_cache import announcing_compilation, check_jit_is_on
from lmmcli.runtime.processes import Processes
from lmmcli.runtime.runner import MOST_THREADS, Device, Runner, Threads, usable_cpus
from lmmcli.wording import counted

PRELOAD = ("lmmcli.pipeline.book", "lmmcli.risk.book", "scipy.optimize", "lmmcli.pipeline.exposure_batch")
"""What a worker needs, the most needed first."""


@contextmanager
def running(threads: int | None, scheduler: str | None = None, device: str = "cpu") -> Iterator[Runner]:
    """The threads or workers of a run, under settings of our own that the calling program gets back afterwards."""
    if threads is not None and not 1 <= threads <= 1024:
        raise InputError([Message("bad-usage", f"{threads} is out of range; give 1 to 1024", "--threads")])
    if device not in get_args(Device):
        raise InputError([Message("bad-usage", f"'{device}' is not a choice; use cpu or gpu", "--device")])
    if device == "gpu" and scheduler is not None:
        raise InputError([Message("bad-usage", "one process drives a GPU; leave out --scheduler", "--device")])
    check_jit_is_on()
    amended = amended_by_host()
    if amended and scheduler is not None:
        message = (
            f"this program has changed the holidays of QuantLib's {amended[0]}, which no worker would know; "
            "give them as the market's `holidays`"
        )
        raise InputError([Message("bad-usage", message, "--scheduler")])
    watcher = monitor()
    count = threads or usable_cpus()
    here = Threads(min(count, MOST_THREADS))

    def announce_compiling() -> None:
        watcher.say("note", "compiling kernels; this takes some seconds, once")

    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        stack.enter_context(announcing_compilation(announce_compiling))
        if device == "gpu":
            from lmmcli.pricing.gpu.card import the_card

            stack.callback(the_card().give_back_memory)
            watcher.say("detail", f"running on {the_card().name}, and {counted(here.count, 'thread')}")
            yield Runner(here, watcher.progress, device="gpu")
        elif scheduler is None:
            watcher.say("detail", f"running on {counted(here.count, 'thread')}")
            processes = Processes(
                cores=1 if amended else count,
                preload=PRELOAD,
                say=partial(watcher.say, "detail"),
                announce_compiling=announce_compiling,
            )
            yield Runner(here, watcher.progress, stack.enter_context(closing(processes)))
        else:
            from lmmcli.runtime.cluster import connect

            cluster = stack.enter_context(connect(scheduler, count, PRELOAD))
            for warning in cluster.warnings:
                watcher.say("warning", warning)
            yield Runner(here, watcher.progress, cluster)
