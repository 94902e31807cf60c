"""What is counted.

bookkeeping          kernels that note each arrival and departure
episode_statistics   those counts, read into the results that users see
seen_time            the minutes of a ledger
"""
