"""The checkpoint file, which all ranks write and read together. docs/formats.md describes it."""

import json
import math
import socket
import struct
import zlib
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
from mpi4py import MPI

from mpipint import __version__, files
from mpipint.arrays import Array
from mpipint.compat import checkpoints
from mpipint.errors import InputError
from mpipint.parallel.exchange import Distributed, overlap, within
from mpipint.parallel.failure import on_root, together
from mpipint.parallel.layout import Box, Layout, shares
from mpipint.solver.running import identity
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.solution import Solution, Work

VERSION = 3
_MAGIC = b"mpipint checkpoint\n"
_FOR_USERS = {
    "digest": "its table of volatilities",
    "views": "the command",
    "start": "the solver's settings",
}
"""What the internal parts of a run's identity stand for."""
_PREAMBLE = struct.Struct(f"<{len(_MAGIC)}sIQQI")  # magic, version; the index's place, size and CRC
_PAGE = 4096


@dataclass
class Entry:
    """One solve. Those of format version 1 have no label, and are known only by their order."""

    label: str | None
    solution: Solution
    grid: list[float] | None
    """The `Problem.fingerprint`."""
    sampled: int | None
    """The `Probe.digest`. Formats 1 and 2 lack both."""


def write(comm: MPI.Intracomm, path: Path, owner: RunIdentity, entries: list[Entry]) -> None:
    """Replace the file atomically."""
    with ExitStack() as stack:
        draft = on_root(comm, lambda: stack.enter_context(files.drafting(path)))
        _write_draft(comm, path, draft, owner, entries)
        on_root(comm, stack.close)


def _write_draft(
    comm: MPI.Intracomm, path: Path, draft: Path, owner: RunIdentity, entries: list[Entry]
) -> None:
    """Each rank writes its own blocks, on pages of their own. Rank 0 then adds the index."""
    arrays = [array for entry in entries for array in _arrays(comm, entry.solution)]
    blocks = [np.ascontiguousarray(array.local, "<f8") for array in arrays]
    pages = math.ceil(sum(block.nbytes for block in blocks) / _PAGE)
    sizes = comm.allgather(pages * _PAGE)
    place = _PAGE + sum(sizes[: comm.rank])
    pieces = []
    with together(comm), files.refusing(path, "write"), _shared_file(draft, "r+b") as file:
        file.seek(place)
        for array, block in zip(arrays, blocks, strict=True):
            ends = [end for share in array.box_of(comm.rank) for end in (share.start, share.stop)]
            pieces.append([*map(int, ends), file.tell(), zlib.crc32(block.reshape(-1).data)])
            file.write(block.reshape(-1).data)
        files.sync(file)

    every = comm.gather(pieces)
    with together(comm), files.refusing(path, "write"):
        if every is not None:
            index = {
                "identity": identity.describe(owner.identity),
                "mpipint": __version__,
                "method": owner.method,
                "meshes": owner.meshes,
                "edition": owner.edition,
                "solutions": [_describe(entry) for entry in entries],
                "arrays": list(zip(*every, strict=True)),
            }
            text = json.dumps(index).encode()
            place = _PAGE + sum(sizes)
            with draft.open("r+b") as file:
                file.write(_PREAMBLE.pack(_MAGIC, VERSION, place, len(text), zlib.crc32(text)))
                file.seek(place)
                file.write(text)
                files.sync(file)


def read(comm: MPI.Intracomm, path: Path, owner: RunIdentity) -> list[Entry]:
    """The solves in the file, on any number of ranks.

    There are none if the file does not exist.
    """
    index = on_root(comm, lambda: _index(path))
    if index is None:
        return []
    other = identity.difference(index["identity"], owner.identity)
    if other:
        part = _FOR_USERS.get(other, other)
        raise InputError(f"checkpoint {path} belongs to another problem: it differs in {part}")
    # What `auto` has chosen suits either of the methods that it chooses from.
    methods = ("auto", "pint", "stepping") if index["method"] == "auto" else (index["method"],)
    if owner.method not in methods:
        raise InputError(
            f"checkpoint {path} differs in method: it was made by {index['method']}, and "
            f"{owner.method} cannot go on from it"
        )
    entries, arrays = [], iter(index["arrays"])
    with together(comm), files.refusing(path, "read"), _shared_file(path, "rb") as file:
        if file.read(_PREAMBLE.size) != index["preamble"]:
            raise InputError(
                f"{socket.gethostname()} sees another version of {path} than rank 0 does. Leave "
                "the file, and try again when no run writes it and the hosts have caught up"
            )
        for entry in index["solutions"]:
            tail = _shared(comm, file, path, next(arrays))
            samples = _whole(file, path, next(arrays))
            blocks = [_shared(comm, file, path, next(arrays)) for _ in range(entry["blocks"])]
            iterate = blocks.pop() if entry["iterating"] else None
            work = Work(**{"method": index["method"]} | entry["work"])  # as it was until version 3
            solution = Solution(tail, samples, entry["steps_done"], work, blocks, iterate)
            entries.append(
                Entry(entry.get("label"), solution, *map(entry.get, ("grid", "sampled")))
            )
    return entries


def owner_of(path: Path) -> RunIdentity | None:
    """The run that wrote the file, if there is one."""
    index = _index(path)
    if index is None:
        return None
    return RunIdentity(
        index["identity"], index["method"], index.get("meshes", ()), index["edition"]
    )


def _arrays(comm: MPI.Intracomm, solution: Solution) -> list[Distributed]:
    """Tail, samples, history and iterate. The ranks share the writing of what all of them hold."""
    whole = solution.samples
    columns = shares(whole.shape[1], comm.size)
    mine = whole[:, columns[comm.rank].start : columns[comm.rank].stop]
    samples = Distributed([(range(len(whole)), share) for share in columns], mine)
    return [solution.tail, samples, *solution.history, *filter(None, [solution.iterate])]


def _describe(entry: Entry) -> dict[str, Any]:
    solution = entry.solution
    iterating = solution.iterate is not None
    return {
        "label": entry.label,
        "grid": entry.grid,
        "sampled": entry.sampled,
        "steps_done": solution.steps_done,
        "work": asdict(solution.work),
        "blocks": len(solution.history) + int(iterating),
        "iterating": iterating,
    }


def _index(path: Path) -> dict[str, Any] | None:
    if not path.exists():
        files.check_writable(path)
        return None
    with files.refusing(path, "read"), path.open("rb") as file:
        preamble = file.read(_PREAMBLE.size)
        if len(preamble) < _PREAMBLE.size or not preamble.startswith(_MAGIC):
            raise InputError(f"{path} is damaged, or is not an mpipint checkpoint")
        _, version, place, size, checksum = _PREAMBLE.unpack(preamble)
        if not 1 <= version <= VERSION:
            raise InputError(
                f"checkpoint {path} has format version {version}, "
                f"but this mpipint reads up to {VERSION}"
            )
        if place + size != path.stat().st_size:
            raise _damaged(path)
        index: dict[str, Any] = json.loads(_verified(file, path, place, size, checksum))
    if version == 1:
        index |= {"identity": checkpoints.identity_of(index["identity"]), "edition": 1}
    return index | {"preamble": preamble}


def _shared_file(path: Path, mode: Literal["rb", "r+b"]) -> BinaryIO:
    """Open a file that rank 0 has."""
    try:
        return path.open(mode)
    except FileNotFoundError:
        raise InputError(
            f"{socket.gethostname()} cannot see {path}; a checkpoint must be in a directory that "
            "all hosts share"
        ) from None


def _damaged(path: Path) -> InputError:
    return InputError(f"checkpoint {path} is damaged; remove it to start afresh")


def _verified(file: BinaryIO, path: Path, place: int, size: int, checksum: int) -> bytes:
    file.seek(place)
    data = file.read(size)
    if len(data) != size or zlib.crc32(data) != checksum:
        raise _damaged(path)
    return data


def _extent(pieces: list[list[int]]) -> Box:
    return range(max(piece[1] for piece in pieces)), range(max(piece[3] for piece in pieces))


def _box(file: BinaryIO, path: Path, pieces: list[list[int]], box: Box) -> Array:
    values = np.empty([len(share) for share in box])
    for top, bottom, left, right, place, checksum in pieces:
        stored = range(top, bottom), range(left, right)
        if common := overlap(stored, box):
            data = _verified(file, path, place, 8 * (bottom - top) * (right - left), checksum)
            block = np.frombuffer(data, "<f8").reshape(bottom - top, right - left)
            values[within(common, box)] = block[within(common, stored)]
    return values


def _whole(file: BinaryIO, path: Path, pieces: list[list[int]]) -> Array:
    return _box(file, path, pieces, _extent(pieces))


def _shared(
    comm: MPI.Intracomm, file: BinaryIO, path: Path, pieces: list[list[int]]
) -> Distributed:
    """An array shared out in about as many strips as it was stored in, so that each rank reads
    few blocks. Ranks that outnumber the slices get narrower strips."""
    slices, nodes = _extent(pieces)
    stored = len({piece[2] for piece in pieces if piece[2] < piece[3]})
    least = min(max(stored, comm.size / len(slices)), comm.size)
    strips = next(n for n in range(1, comm.size + 1) if comm.size % n == 0 and n >= least)
    boxes = Layout(comm.size // strips, strips).boxes(len(slices), (len(nodes),))
    return Distributed(boxes, _box(file, path, pieces, boxes[comm.rank]))
