"""Running jobs in worker processes, and keeping their records. It knows neither policies' jobs nor learners'.

A job (`jobs`) is the work behind one record, in `units`. `executors` gives those to a `supervisor`, here or on a
`cluster`, and each is done in a `worker`. `store` keeps the records, and `verifying` runs one again.
`user_policies` and `user_modules` load a user's code, `digests` tells when it has changed, and `playing` scores it.
"""
