"""Usage: rank.py RESULTS REPEATS COMMAND...

One rank of a simulation. mpipint reads its times from the clock of clock.c, which is preloaded.
"""

import ctypes
import json
import shlex
import sys
import time
from pathlib import Path

NOW, COLLECTIVES = 0, 3
clock = ctypes.PyDLL(None).critical_path
clock.restype = ctypes.c_double
time.perf_counter = lambda: clock(NOW)


def main(results: Path, repeats: int, commands: list[str]) -> None:
    from mpipint.cli.main import main as mpipint
    from mpipint.parallel import libraries, machine

    world = libraries.start()
    machine.allowed_cores = lambda: frozenset([str(world.rank)])  # as the planner is to see it
    machine.core_quota = lambda: float("inf")
    record = results.with_name("record.json")
    for command in commands:
        runs = []
        for _ in range(repeats):
            before = clock(COLLECTIVES)
            if world.bcast(mpipint([*shlex.split(command), "--record", str(record)])):
                return
            collectives = int(clock(COLLECTIVES) - before)
            runs.append(json.loads(record.read_text()) | {"collectives": collectives})
            world.Barrier()
        if world.rank == 0:
            with results.open("a") as file:
                print(json.dumps(min(runs, key=lambda run: run["result"]["seconds"])), file=file)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
