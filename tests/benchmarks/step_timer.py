"""Times the joint step of whichever release's Python runs this file, so it uses what all have.

It makes that release's workload of as many cycles as its argument says. Then, for each count that
it reads, it flies so many more, and prints how long each one's compiled step took, in ns.
"""

import sys
import time
from itertools import islice

from flight.messages import DRO_A, LEO
from flight.task import Task
from hil.workload import make_workload


def main() -> None:
    workload, task, times_ns = make_workload("joint", int(sys.argv[1])), Task(), list[int]()
    task.command("configure", workload.configuration)
    navigator = task._navigator
    assert navigator
    name = "step" if hasattr(navigator, "step") else "_run_cycle"  # The second includes the first.
    step, frames = getattr(navigator, name), iter(workload.frames)

    def timed_step(argument: object) -> object:
        began_ns = time.perf_counter_ns()
        result = step(argument)
        times_ns.append(time.perf_counter_ns() - began_ns)
        return result

    setattr(navigator, name, timed_step)
    print(flush=True)  # Ready.
    for count in map(int, sys.stdin):
        for from_leo, from_chief in islice(frames, count):
            task.receive(LEO, from_leo)
            task.receive(DRO_A, from_chief)
            task.cycle()
        print(*times_ns, flush=True)
        times_ns.clear()


if __name__ == "__main__":
    main()
