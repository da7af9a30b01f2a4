"""For maintainers: `python -m kobold_gym.baselines.leaderboard.published DIR...`."""

import argparse

from . import publish

parser = argparse.ArgumentParser(
    description="Ship a finished run of a built-in suite as that suite's published results."
)
parser.add_argument("folders", nargs="+", metavar="DIR", help="the --out folder of such a run")
for folder in parser.parse_args().folders:
    try:
        print(f"Wrote {publish(folder)}")
    except (ValueError, OSError) as error:
        parser.exit(2, f"{error}\n")
