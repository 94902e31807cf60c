"""How many lanes run fast. Nothing here changes a result.

batches       a step of many lanes, on threads
wide_batches  their wide columns
prefetching   loading what the next steps will need
memory        aligned arrays
intrinsics    single machine instructions
"""
