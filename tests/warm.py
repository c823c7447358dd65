"""A stand-in for `python` that has imported NumPy, SciPy and the kernels already.

That takes a second for each rank, and the tests start hundreds. So a server does it once, and forks
for each process. The fork takes over the arguments, environment, directory and files of a small
client, which is what mpiexec starts. It then starts MPI and PETSc as any rank does.
"""

import marshal
import os
import socket
import sys
from contextlib import suppress
from pathlib import Path

PRELOADED = (
    *("scipy.fft", "scipy.sparse.linalg", "scipy.interpolate", "scipy.optimize", "scipy.special"),
    *("matplotlib.figure", "tqdm", "pytest"),
)


def ask(address):
    """The client. Whatever ends it ends the fork too."""
    descriptors = [0, 1, 2, *([int(os.environ["PMI_FD"])] if "PMI_FD" in os.environ else [])]
    request = marshal.dumps((sys.argv, dict(os.environ), str(Path.cwd()), descriptors))
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        server.connect(address)
        socket.send_fds(server, [request], descriptors)
        return (server.recv(1) or b"\1")[0]


def serve(directory):
    """Write the client into `directory`, and serve until standard input closes.

    Returns only in a fork, with the request that it is to carry out.
    """
    import gc
    import select
    import signal
    from importlib import import_module

    from mpipint import kernels

    for name in PRELOADED:
        import_module(name)
    kernels.load_all()
    gc.freeze()
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    listener.bind(f"{directory}/socket")
    listener.listen(256)
    client = Path(directory, "python")
    client.write_text(
        f"#!{sys.executable} -IS\nimport sys\nsys.path.append({str(Path(__file__).parent)!r})\n"
        f"import warm\nsys.exit(warm.ask({listener.getsockname()!r}))\n"
    )
    client.chmod(0o755)
    print(client, flush=True)

    forks = {}  # each is listed under its process's descriptor and under its client's connection
    while True:
        ready = select.select([sys.stdin, listener, *forks], [], [])[0][0]
        if ready is sys.stdin:
            sys.exit()
        if ready is listener:
            connection = listener.accept()[0]
            request, received, *_ = socket.recv_fds(connection, 2**18, 4)
            if not (pid := os.fork()):
                return *marshal.loads(request), received
            for descriptor in received:
                os.close(descriptor)
            handle = os.pidfd_open(pid)
            forks[handle] = forks[connection] = pid, handle, connection
        else:
            pid, handle, connection = forks[ready]
            os.kill(pid, signal.SIGKILL)
            status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
            if ready is not connection:
                with suppress(BrokenPipeError):
                    connection.send(bytes([status % 256]))
            del forks[handle], forks[connection]
            os.close(handle)
            connection.close()


def become(argv, environment, directory, descriptors, received):
    """Run `python -m MODULE ARGS...` or `python FILE ARGS...`."""
    import runpy

    for ours, theirs in zip(received[:3], descriptors, strict=False):
        os.dup2(ours, theirs)
        os.close(ours)
    os.environ.clear()
    os.environ.update(environment | ({"PMI_FD": str(received[3])} if received[3:] else {}))
    os.chdir(directory)
    sys.executable, *sys.argv = argv
    if sys.argv[0] == "-m":
        del sys.argv[0]
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    else:
        runpy.run_path(sys.argv[0], run_name="__main__")


def leave():
    """End a run that went well, without the long teardown of all that was imported."""
    import atexit

    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    if petsc := sys.modules.get("petsc4py.PETSc"):
        petsc._finalize()
    if mpi := sys.modules.get("mpi4py.MPI"):
        mpi.Finalize()
    os._exit(0)


if __name__ == "__main__":
    request = serve(sys.argv[1])
    try:
        become(*request)
    except SystemExit as end:
        if end.code:
            raise
    leave()
