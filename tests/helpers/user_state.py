"""State in a module that a user's policy imports."""

import random

GENERATOR = random.Random(0)
