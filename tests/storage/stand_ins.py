"""Small servers on loopback that answer as a service's documentation says, where its emulator does not."""

import contextlib
import http.server
import json
import re
import sys
import threading
from pathlib import Path
from urllib.parse import unquote, urlsplit


@contextlib.contextmanager
def answering(answer, port=0):
    """Yields the URL, and the requests so far. `answer` gives a request's status, headers and body."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            requests.append(self)
            status, headers, body = answer(self)
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

        do_HEAD = do_PUT = do_POST = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


def google_objects(folder):
    """A range that starts at or after an object's end gets 416. The first download fails."""
    failures = [(403, {}, b"{}")]

    def answer(request):
        url = urlsplit(request.path)
        name = unquote(url.path.partition("/o/")[2])
        if not (folder / name).is_file():
            return 404, {}, b"{}"
        data = (folder / name).read_bytes()
        if "alt=media" not in url.query:
            facts = {"name": name, "bucket": "logs", "size": str(len(data)), "generation": "1"}
            return 200, {}, json.dumps(facts).encode()
        if failures:
            return failures.pop()
        if not (asked := re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("Range", ""))):
            return 200, {}, data
        start, end = int(asked[1]), min(int(asked[2] or len(data)), len(data) - 1)
        if start >= len(data):
            return 416, {"Content-Range": f"bytes */{len(data)}"}, b"The requested range cannot be satisfied."
        return 206, {"Content-Range": f"bytes {start}-{end}/{len(data)}"}, data[start : end + 1]

    return answer


if __name__ == "__main__":  # in a process of its own, as Arrow waits for Google with Python's lock held
    with answering(google_objects(Path.cwd()), int(sys.argv[1])):
        threading.Event().wait()
