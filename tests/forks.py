"""Runs the command in forks of one process that has made the slowest imports already.

A fork has its own folder, environment and output, and ends as any Python program does.
"""

import gc
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

TIMEOUT_SECONDS = 400
#: Never Prefect, which reads its settings from the environment as it is imported.
IMPORTED = ["qspe.cli.main", "qspe.steps.validation", "qspe.device.device", "cirq_google"]


@contextmanager
def forking():
    """Gives a function that is like `subprocess.run` of `python -m qspe`."""
    command, pipe = [sys.executable, "-P", __file__], subprocess.PIPE

    def run(arguments, cwd, env):
        with tempfile.TemporaryDirectory() as folder:
            outputs = [f"{folder}/stdout", f"{folder}/stderr"]
            print(json.dumps([arguments, str(cwd), env, outputs]), file=parent.stdin, flush=True)
            status = int(parent.stdout.readline())
            said = [Path(path).read_text("utf-8") for path in outputs]
        return subprocess.CompletedProcess(arguments, status, *said)

    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as parent:
        yield run


def await_request():
    """Returns only in a fork, with what that is to run."""
    for line in sys.stdin:
        if not (pid := os.fork()):
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            return json.loads(line)
        signal.signal(signal.SIGALRM, lambda *_, pid=pid: os.kill(pid, signal.SIGKILL))
        signal.alarm(TIMEOUT_SECONDS)
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        signal.alarm(0)
        print(status, flush=True)
    os._exit(0)


if __name__ == "__main__":
    gc.disable()
    for name in IMPORTED:
        import_module(name)
    assert "prefect" not in sys.modules
    gc.freeze()  # Or each fork would copy every page that the collector looks at.
    gc.enable()
    sys.argv[1:], cwd, env, outputs = await_request()
    # A shell starts its background jobs deaf to Ctrl-C, and their children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.path[:0] = [cwd, *filter(None, env.get("PYTHONPATH", "").split(os.pathsep))]
    for descriptor, path in enumerate([os.devnull, *outputs]):
        with Path(path).open("w+") as file:
            os.dup2(file.fileno(), descriptor)
    runpy.run_module("qspe", run_name="__main__", alter_sys=True)
