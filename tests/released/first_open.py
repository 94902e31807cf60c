def make():
    def first_open(observation, info):
        return info["action_mask"].argmax(axis=-1)

    first_open.batched = True
    return first_open
