"""The compiled training of marginal values. The `learner` calls `labels` to play, and `fitting` to fit."""
