"""The DRO-B process, which puts sockets, a clock and a disk around the task.

One thread runs the task. `server` is its loop, which alternates between the `cycler` and the
commands of `dispatch`. Other threads write to the disk, and guard the memory against floods.
"""
