"""The compiled simulator. Private: users reach it through the envs and `evaluate`."""
