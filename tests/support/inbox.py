"""A webhook and a mail server on loopback, which keep what they are sent."""

import email
import email.policy
import json
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._answer(body)

    def do_GET(self):
        self._answer({"title": "heartbeat"})

    def _answer(self, message):
        if self.server.status == 200:
            self.server.messages.append(message)
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(self.server.answer)))
        self.end_headers()
        self.wfile.write(self.server.answer)

    def log_message(self, *_):
        pass


class _Mail(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                mail = email.message_from_bytes(text, policy=email.policy.default)
                self.server.messages.append(mail)
            self.wfile.write(b"250 ok\r\n")


@contextmanager
def _serving(server):
    server.messages, server.status, server.answer = [], 200, b"OK"
    server.place = f"127.0.0.1:{server.server_address[1]}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()


def webhook():
    return _serving(ThreadingHTTPServer(("127.0.0.1", 0), _Hook))


def mailbox():
    return _serving(socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Mail))


def received(server):
    """What has come since the last look, once the commands in this process have sent all."""
    for thread in threading.enumerate():
        if thread.name == "lagwise-notify":
            thread.join()
    messages, server.messages = server.messages, []
    return messages
