"""The ground's hold on a DRO-B node: its process, its sockets and its claim."""
