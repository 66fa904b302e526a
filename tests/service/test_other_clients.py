"""The main job from clients that offer HTTP/2 with every request."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from sketchcore import SketchSpec
from tests.making import sketch_of


def from_java(requests):
    if not shutil.which("javac"):
        pytest.skip("no Java development kit is installed")
    program = ["java", Path(__file__).with_name("MainJob.java")]
    return subprocess.check_output([*program, *(part for r in requests for part in r)]).splitlines()


def from_curl(requests):
    curl = ["curl", "-q", "--silent", "--http2", "--noproxy", "*"]
    return [
        subprocess.check_output([*curl, "-X", method, url, "--data-binary", body])
        for method, url, body in requests
    ]


@pytest.mark.parametrize("send", [from_java, from_curl])
def test_the_main_job_works(connect, service_url, send):
    remote, spec = connect(service_url), SketchSpec(alpha=1.5, k=64)
    url = service_url + remote.path
    requests = [
        ("PUT", url, '{"alpha": 1.5, "k": 64}'),
        ("POST", f"{url}/updates", "stream,key,delta\na,x,30\nb,x,10\n"),
        ("GET", f"{url}/distance?a=a&b=b", ""),
    ]
    created, receipt, distance = map(json.loads, send(requests))
    a, b = (sketch_of(spec, [("x", delta)]) for delta in (30, 10))
    assert (created["k"], receipt["applied"]) == (64, 2)
    assert distance["estimate"] == pytest.approx(a.distance(b).estimate)
