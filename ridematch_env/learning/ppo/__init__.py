"""PPO that suits the problem. All of it needs torch.

scorer                the network, over `candidates`, with a `masked_distribution`
average_reward        the algorithm, with a `timed_buffer` or with `local_credit`
starts                warm starts from a reference policy
callbacks, export     watching a model train, and saving it as plain arrays
"""
