"""The compiled training of marginal values: `labels` plays and labels, and `fitting` fits the network."""
