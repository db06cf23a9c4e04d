"""Runs a filter on its grid of cycles. It takes frames and commands, and gives solutions.

Its entry points are `receiving.receive`, `peers.waits_for`, `cycling.run_cycle` and those of
`commanding`. Each takes the one `block.Core` and plain numbers, and leaves any events in its queue.
"""
