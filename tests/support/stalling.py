"""A server that accepts every call, and finishes none."""

import socketserver
import threading
from contextlib import contextmanager, suppress


@contextmanager
def stalling(start=None):
    """Silent, or after `start` a byte now and then: too often for any read to time out."""
    over = threading.Event()

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            server.calls += 1
            with suppress(OSError):
                self.request.sendall(start or b"")
                while not over.wait(0.01):
                    self.request.sendall(b"x" if start else b"")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.calls, server.place = 0, f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            over.set()
            server.shutdown()


ENDLESS_HEADER = b"HTTP/1.1 200 OK\r\nServer: "
ENDLESS_BODY = b"HTTP/1.1 200 OK\r\n\r\n"
