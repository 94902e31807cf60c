"""How many lanes run fast. Nothing here changes a result.

batches       a step of many lanes, on threads
prefetching   loading what the next steps will need
memory        aligned arrays
intrinsics    single machine instructions
"""
