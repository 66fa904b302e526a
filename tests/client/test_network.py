"""Forks, certificates, proxies and credentials."""

import os
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sketchcore.client import Client, UnreachableError
from sketchcore.errors import InvalidInputError
from tools.testbed.loopback import HOST, free_port

# A fresh interpreter forks, since this one has the service's threads.
FORKING = """
import multiprocessing, sys, httpx
from sketchcore.client import Client

url, name, own = sys.argv[1:]
client = Client(url, timeout=20, retries=0, transport=httpx.HTTPTransport() if own else None)
names = [client.create(f"{name}-{n}").name for n in range(3)]

def ask(name):
    stream = client.transport.request("GET", "/healthz").extensions["network_stream"]
    return stream.get_extra_info("client_addr"), {client.collection(name).name for _ in range(20)}

before = ask(names[0])
with multiprocessing.get_context("fork").Pool(3) as pool:
    answers = pool.map(ask, names)
assert [found for _, found in answers] == [{name} for name in names], answers
assert before[0] not in [port for port, _ in answers]
assert ask(names[0]) == before
"""


@pytest.fixture(autouse=True)
def _no_network_settings(monkeypatch):
    for variable in list(os.environ):
        if variable.upper().endswith("_PROXY") or variable.startswith("SSL_CERT_"):
            monkeypatch.delenv(variable)


@pytest.mark.parametrize("own_transport", ["", "yes"])
def test_forked_workers_each_get_their_own_answers(service_url, name, own_transport):
    command = [sys.executable, "-c", FORKING, service_url, name, own_transport]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


class Recorder(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.authorization = self.headers["Authorization"]
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def front(tmp_path):
    """A TLS server with a certificate of its own, as a proxy in front of the service has."""
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext"
    arguments = [*make.split(), "subjectAltName=DNS:localhost", "-out", cert, "-keyout", key]
    subprocess.run(arguments, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    with HTTPServer((HOST, 0), Recorder) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.cert, server.url = cert, f"https://localhost:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def test_loopback_heeds_the_certificate_variable_and_no_proxy(front, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", f"http://{HOST}:{free_port()}")
    with Client(front.url, retries=0) as client, pytest.raises(UnreachableError, match="SSL_CERT"):
        client.collections()
    monkeypatch.setenv("SSL_CERT_FILE", str(front.cert))
    with Client(front.url) as client:
        assert client.alive()
    monkeypatch.setenv("SSL_CERT_FILE", f"{front.cert}.absent")
    with pytest.raises(InvalidInputError, match="SSL_CERT_FILE cannot be read"):
        Client(front.url)


def test_a_password_in_the_url_is_sent_but_never_in_place_of_a_key(front, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(front.cert))
    url = front.url.replace("//", "//ann:hunter2@")
    with Client(url) as client:
        assert client.alive()
    assert front.authorization == "Basic YW5uOmh1bnRlcjI="
    for arguments, cause in [
        ({"url": url, "api_key": "key"}, "only one Authorization header"),
        ({"url": front.url, "api_key": "key", "auth": ("ann", "hunter2")}, "only one"),
        ({"url": "http://localhost:12/hunter2@localhost"}, "must look like"),
    ]:
        with pytest.raises(InvalidInputError, match=cause) as refused:
            Client(**arguments)
        assert "hunter2" not in str(refused.value)


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("ALL_PROXY", "socks5://ann:hunter2@127.0.0.1:1"),
        ("all_proxy", "socks://ann:hunter2@127.0.0.1:1"),
        ("HTTP_PROXY", "http://::1:1"),
        ("NO_PROXY", "[::1]"),
        ("no_proxy", "::1/128"),
    ],
)
def test_a_proxy_variable_that_cannot_be_used_is_named(service_url, monkeypatch, variable, value):
    monkeypatch.setitem(sys.modules, "socksio", None)
    monkeypatch.setenv(variable, value)
    with Client(service_url) as client:
        assert client.alive()
    try:
        # Newer versions of httpx read more of these.
        Client(service_url, trust_env=True).close()
        assert variable.upper() == "NO_PROXY"
    except InvalidInputError as error:
        message = str(error)
    else:
        return
    assert variable in message
    assert "hunter2" not in message
    monkeypatch.setenv("no_proxy", "*")
    Client(service_url, trust_env=True).close()


def test_a_proxy_that_does_not_answer_is_named(service_url, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", f"http://{HOST}:{free_port()}")
    with (
        Client(service_url, trust_env=True, retries=0) as client,
        pytest.raises(UnreachableError, match="the proxy in HTTP_PROXY"),
    ):
        client.collections()


def test_keys_are_repeated_in_a_url_until_it_is_too_long(service_url):
    with Client(service_url) as client:
        sent = client.transport.request("GET", "/healthz", {"key": ["a", "b&c"]}).request
        assert sent.url.query == b"key=a&key=b%26c"
        for length in (65_100, 100_000):
            with pytest.raises(InvalidInputError, match="ask for fewer keys"):
                client.transport.request("GET", "/healthz", {"key": ["k" * length]})
