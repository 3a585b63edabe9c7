"""A proxy on loopback in front of the tests' S3 server. It counts requests, and spoils a share of them."""

import contextlib
import http.client
import http.server
import random
import socket
import threading

FAULTS = ("503", "cut before", "cut after", "cut midway")
SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>"


class FaultyProxy(http.server.ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, upstream_port):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.upstream_port, self.url = upstream_port, f"http://127.0.0.1:{self.server_port}"
        self.share, self.random = 0.0, random.Random(0)
        self.requests, self.spoilt = [], []
        self.before = lambda method, path: None  # may name a fault for this request
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def handle_error(self, request, client_address):
        pass  # clients hang up, and are killed

    def stop(self):
        self.shutdown()
        self.server_close()


class _Relay(http.server.BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def _body(self):
        if "chunked" not in self.headers.get("Transfer-Encoding", ""):
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def _relay(self):
        proxy, body = self.server, self._body()
        proxy.requests.append((self.command, self.path))
        fault = proxy.before(self.command, self.path)
        if fault is None and proxy.random.random() < proxy.share:
            fault = proxy.random.choice(FAULTS)
        proxy.spoilt += [fault] if fault else []
        if fault == "503":
            return self._reply(503, [("Content-Length", len(SLOW_DOWN))], SLOW_DOWN)
        if fault != "cut before":
            status, headers, data = self._forward(body)
            if fault != "cut after":
                self._reply(status, headers, data[: len(data) // 2] if fault else data)
        if fault:
            self.close_connection = True
            self.connection.shutdown(socket.SHUT_RDWR)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _relay

    def _forward(self, body):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.server.upstream_port)) as server:
            server.putrequest(self.command, self.path, skip_host=True, skip_accept_encoding=True)
            for name, value in self.headers.items():
                if name.lower() != "expect":
                    server.putheader(name, value)
            is_chunked = "Transfer-Encoding" in self.headers
            server.endheaders([body] if is_chunked else body, encode_chunked=is_chunked)
            reply = server.getresponse()
            data = reply.read()
        headers = [pair for pair in reply.getheaders() if pair[0].lower() != "transfer-encoding"]
        sized = [] if reply.getheader("Content-Length") else [("Content-Length", len(data))]
        return reply.status, headers + sized, data

    def _reply(self, status, headers, data):
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else data)
