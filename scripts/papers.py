"""Reruns each paper's own experiment. docs/research/papers.md sets the results beside the papers' claims."""

import argparse

from coretree.tools.batch.sweep import Where
from experiments import backbone, dcsp, locality, mbone, pseudo_diameter, spread

PAPERS = {
    "pseudo-diameter": pseudo_diameter.run,
    "locality": locality.run,
    "spread": spread.run,
    "backbone": backbone.run,
    "mbone": mbone.run,
    "dcsp": dcsp.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PAPERS, action="append", help="one experiment; may be repeated")
    parser.add_argument("--quick", action="store_true", help="very few networks: checks the script, not the papers")
    parser.add_argument("--jobs", type=int, help="processes to use; one per core by default")
    arguments = parser.parse_args()
    for name in arguments.only or PAPERS:
        print(f"\n== {name}\n", flush=True)
        PAPERS[name](arguments.quick, Where(arguments.jobs))


if __name__ == "__main__":
    main()
