"""A real UM-Bridge server for the tests, on a free port of the loopback address.

As a script it serves; `serving` starts that script, and always stops it.
"""

import os
import select
import socket
import sys
import time
from contextlib import contextmanager

import numpy as np

MATRIX = np.array([[1.0, 2.0, 0.0], [0.5, -1.0, 3.0]])


@contextmanager
def serving(port=0):
    """Yields the address. The server has ended afterwards."""
    from tests import mpi

    process = mpi.start([sys.executable, __file__, port])
    try:
        assert select.select([process.stdout], [], [], 60)[0], "The server did not start."
        port = process.stdout.readline()
        assert port, process.stderr.read()
        yield f"http://127.0.0.1:{int(port)}"
    finally:
        process.kill()
        mpi.finish(process, timeout=10)


def serve(port):
    import logging

    import umbridge
    from aiohttp import web

    class Linear(umbridge.Model):
        """MATRIX u. The config names a `fault`, which strikes where u[0] is `above` a value."""

        requests = 0

        def get_input_sizes(self, config):
            return [3]

        def get_output_sizes(self, config):
            return [2]

        def supports_evaluate(self):
            return True

        def supports_gradient(self):
            return self.name != "plain"

        supports_apply_jacobian = supports_gradient

        def __call__(self, inputs, config):
            self.requests += 1
            if self.requests == config.get("dies_at"):
                os.kill(os.getpid(), 9)
            fault = config.get("fault") if inputs[0][0] > config.get("above", -np.inf) else None
            if fault == "crash":
                raise RuntimeError("The simulator has crashed.")
            if fault == "slow":
                time.sleep(config["seconds"])
            wrong = {"nan": [np.nan, 0.0], "short": [0.0], "text": ["1", "2"], "nested": [[1], [2]]}
            return [wrong.get(fault, (MATRIX @ inputs[0]).tolist())]

        def gradient(self, out_wrt, in_wrt, inputs, weights, config):
            return (config.get("factor", 1) * MATRIX.T @ weights).tolist()

        def apply_jacobian(self, out_wrt, in_wrt, inputs, change, config):
            return (MATRIX @ change).tolist()

    class Blocks(Linear):
        """From inputs x, gain and (a, b), the outputs gain · MATRIX x + a and b Σx."""

        def get_input_sizes(self, config):
            return [3, 1, 2]

        def get_output_sizes(self, config):
            return [2, 1]

        def __call__(self, inputs, config):
            x, (gain,), (a, b) = inputs
            return [(gain * MATRIX @ x + a).tolist(), [b * sum(x)]]

        def block(self, out_wrt, in_wrt, inputs):
            x, (gain,), (_, b) = inputs
            blocks = [
                [gain * MATRIX, (MATRIX @ x)[:, None]],
                [np.full((1, 3), b), np.zeros((1, 1))],
            ]
            return blocks[out_wrt][in_wrt]

        def gradient(self, out_wrt, in_wrt, inputs, weights, config):
            return (weights @ self.block(out_wrt, in_wrt, inputs)).tolist()

        def apply_jacobian(self, out_wrt, in_wrt, inputs, change, config):
            return (self.block(out_wrt, in_wrt, inputs) @ change).tolist()

    class Counting(Linear):
        def __call__(self, inputs, config):
            self.requests += 1
            return [[self.requests, 0]]

    listener, run_app = socket.create_server(("127.0.0.1", port)), web.run_app
    # serve_models has no argument for the address, and would listen on all of this machine's.
    web.run_app = lambda app, port: run_app(app, sock=listener, print=None)
    logging.disable()  # nobody reads the pipe, which the crashes' tracebacks would fill
    print(listener.getsockname()[1], flush=True)
    umbridge.serve_models([Linear("linear"), Linear("plain"), Blocks("blocks"), Counting("count")])


if __name__ == "__main__":
    import signal

    signal.alarm(300)  # the end, even if the tests themselves are killed
    serve(int(sys.argv[1]))
