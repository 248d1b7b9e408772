"""Does the guidance help? Prints a table: python benchmarks/guidance.py [SEEDS]"""

import sys

from bathyscope.simulation.pilot import Pilot


def main(seeds: int) -> None:
    print("| Seed | Sloppy survey | Then guided | The map's claim | Unguided for as long | Seconds, before and after |")
    print("|---|---|---|---|---|---|")
    for seed in range(seeds):
        pilot = Pilot(seed)
        sloppy, guided = pilot.fly_sloppily(), pilot.follow_guidance()
        unguided = Pilot(seed).fly_sloppily(until_s=guided.seconds)
        shares = sloppy.share_done, guided.share_done, guided.share_claimed, unguided.share_done
        cells = [str(seed), *(f"{share:.1%}" for share in shares), f"{sloppy.seconds:.0f}, {guided.seconds:.0f}"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
