"""Record BI at work in Melbourne's evening peak, for the README.

python -m experiments.publishing.recording
"""

import argparse
from pathlib import Path

from PIL import Image

from ridematch_env import make_policy
from ridematch_env._files import atomic_path
from ridematch_env.envs import RideMatchEnv

FRAMES = 48
ARRIVALS_PER_FRAME = 40
WARM_UP_ARRIVALS = 2_000


def record(path: Path, frames: int) -> None:
    env = RideMatchEnv("melbourne", start_time=17.5 * 60, render_mode="rgb_array")
    policy = make_policy("bi", env)
    observation, info = env.reset(seed=0)
    images = []
    for step in range(WARM_UP_ARRIVALS + frames * ARRIVALS_PER_FRAME):
        if step >= WARM_UP_ARRIVALS and step % ARRIVALS_PER_FRAME == 0:
            images.append(Image.fromarray(env.render()).quantize(48, Image.Quantize.FASTOCTREE))
        observation, _, _, _, info = env.step(policy(observation, info))
    with atomic_path(path) as scratch:
        images[0].save(scratch, save_all=True, append_images=images[1:], duration=700, loop=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/images/melbourne.gif"))
    parser.add_argument("--frames", type=int, default=FRAMES)
    args = parser.parse_args()
    record(args.out, args.frames)
