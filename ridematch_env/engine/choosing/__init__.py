"""How a compiled policy chooses.

actions          a table's choice, and a random one
arrival_checks   whether an info that a policy is given makes sense
rollouts, heaps  whole episodes under a table or chance; heaps serve types with many matches
marginal_*       the network of marginal values, the scores that it gives, and its episodes
"""
