"""Prices the contracts on standard input, one JSON line each, and answers with the seconds.

It uses the public interface alone, so that it runs on any release.
"""

import json
import math
import signal
import sys

import mpipint as mp


def give_up(*_: object) -> None:
    raise TimeoutError


signal.signal(signal.SIGALRM, give_up)
for line in sys.stdin:
    job = json.loads(line)
    contract, model = mp.Contract(**job["contract"]), getattr(mp, job["kind"])(**job["model"])
    signal.setitimer(signal.ITIMER_REAL, job["limit"])
    try:
        seconds = mp.price(contract, model, solver=mp.Solver(job["method"])).seconds
    except TimeoutError:
        seconds = math.inf
    signal.setitimer(signal.ITIMER_REAL, 0)
    print(json.dumps(seconds), flush=True)
