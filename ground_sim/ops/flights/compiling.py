"""Compiles the flight kernels on one core, while the other gets on with what does not need them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from flight.compiler.jit import cache_is_writable
from flight.node.host.warmup import is_cached, kepler_table, warm_up, warm_up_all_but_the_cycle
from ground_sim.astro.propagator import Propagator
from ground_sim.common.progress import Progress, stage
from ground_sim.ops.node.children import Child


@contextmanager
def compiling(progress: Progress) -> Iterator[None]:
    """They are ready when the block ends. A node that starts within it waits for them."""
    if is_cached():
        yield
        return
    with (
        stage(progress, "Compiling the kernels, for half a minute, this once"),
        ExitStack() as stack,
    ):
        if cache_is_writable():
            compiler = Child("compiler", "flight.node.main", ["--compile", "--exit-with-stdin"])
            stack.callback(compiler.kill)
        yield
        warm_up_all_but_the_cycle()  # The compiler would come to these last.
        # Scoring will need this kernel, and there is time for it now.
        Propagator(kepler_table()).transitions(np.arange(1), np.ones((1, 6)))
        warm_up()


def compile_once(progress: Progress) -> None:
    with compiling(progress):
        pass
