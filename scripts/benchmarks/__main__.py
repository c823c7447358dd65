"""Measures mpipint beside its peers, and prints Markdown tables."""

import argparse
from pathlib import Path

import assets
import books
import costs
import exotics
import fits
import kernels
import market_sets
import peers
import ranks
import recipe
import release
import risks
import shares
import solver
import surveyed

PARTS = {
    "quantlib": peers.against_quantlib,
    "markets": market_sets.both_methods,
    "tight": market_sets.tight,
    "release": release.against_release,
    "recipe": recipe.contributions,
    "counts": recipe.counts,
    "solver": solver.ratios,
    "ranks": ranks.speed_ups,
    "costs": costs.against_clock,
    "shares": shares.busiest,
    "assets": assets.ratios,
    "exotics": exotics.ratios,
    "diffusions": surveyed.ratios,
    "start-up": solver.start_up,
    "kernels": kernels.against_bandwidth,
    "batch": books.throughput,
    "calibration": fits.against_implied_vols,
    "sensitivities": risks.sensitivities,
    "risk": risks.scenarios,
}

parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default all)")
parser.add_argument(
    "--directory", type=Path, default=Path("results/benchmark"), help="for plots and scratch files"
)
args = parser.parse_args()
if unknown := set(args.parts) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")
args.directory.mkdir(parents=True, exist_ok=True)
for name in args.parts or PARTS:
    print(f"## {name}\n\n{PARTS[name](args.directory)}\n", flush=True)
