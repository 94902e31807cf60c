"""The compiled simulator. Private: users reach it through the envs and `evaluate`.

simulator, forks, env_step   the ways in: start an episode, copy its present, take one env step
state, sampling              what every kernel uses: the arrays, and random draws
memory, intrinsics           aligned arrays, and single machine instructions
prefetching                  loading what the next steps will need
rules/                       What happens next?
uncertain/                   What is hidden, and what is believed?
observing/                   What does the agent see?
choosing/                    How does a compiled policy choose?
counting/                    What is counted?
speed/                       How do many lanes run fast?
"""
