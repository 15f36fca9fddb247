"""A relay on loopback in front of one of our own servers, which goes wrong as a gateway or a slow line does."""

import select
import socket
import socketserver
import threading
import time
from collections import deque
from contextlib import contextmanager, suppress


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        gateway, client = self.server, self.request
        with suppress(OSError), socket.create_connection(("127.0.0.1", gateway.target_port)) as server:
            while True:
                for sender in select.select([client, server], [], [])[0]:
                    if not (data := sender.recv(2**16)):
                        return
                    if sender is client:
                        gateway.heard.append(data[:2000])
                        if answer := gateway.answer:
                            return client.sendall(answer)
                    elif gateway.answers_to_lose and data.startswith(gateway.answers_to_lose[0]):
                        return gateway.answers_to_lose.pop(0)
                    if rate := gateway.bytes_per_s:
                        time.sleep(len(data) / rate)
                    (server if sender is client else client).sendall(data)


class Gateway(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.target_port, self.port = target_port, self.server_address[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.answer = self.bytes_per_s = None
        self.answers_to_lose = []  # how each begins
        self.heard = deque(maxlen=100)
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @contextmanager
    def answering(self, status, body=b"<html>no such route</html>"):
        """By itself, to every request."""
        self.answer = f"HTTP/1.1 {status}\r\nContent-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body
        try:
            yield
        finally:
            self.answer = None

    @contextmanager
    def slowed_to(self, bytes_per_s):
        """For each connection."""
        self.bytes_per_s = bytes_per_s
        try:
            yield
        finally:
            self.bytes_per_s = None
