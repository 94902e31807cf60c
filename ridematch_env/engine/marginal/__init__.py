"""The kernels of marginal values: the network, the scores that it gives, and its training. See docs/marginal.md."""
