"""Run the main job from each kind of installation, outside the checkout.

The kinds are the wheel, the committed tree by its git URL, and the Dockerfile's own commands
replayed in a folder that stands for the image's root. The replay needs no Docker engine, so it
does not cover the base image or the change of user. The first two are tried without the extras,
and then with them.
"""

import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import httpx
import pyarrow as pa
import pyarrow.parquet as pq
import zstandard

from tools.testbed.loopback import HOST, free_port, wait_until
from tools.testbed.services import clean_environment, is_ready

ROOT = Path(__file__).resolve().parents[2]
KEY = "check-install"


def main_job(
    command: list[str],
    folder: Path,
    variables: dict[str, str],
    health: str = "true",
    extras: bool = False,
) -> None:
    port = free_port()
    url = f"http://{HOST}:{port}"
    own = {"SKETCHCORE_HOST": HOST, "SKETCHCORE_PORT": str(port), "SKETCHCORE_API_KEY": KEY}
    place = {"cwd": folder, "env": clean_environment(**variables | own)}
    with (
        subprocess.Popen(command, **place) as service,
        # On a first start, a request can wait for the last kernels to be compiled.
        httpx.Client(base_url=url, headers={"Authorization": f"Bearer {KEY}"}, timeout=120) as http,
    ):
        try:
            wait_until(lambda: service.poll() is not None or is_ready(url), "the service is ready")
            subprocess.run(health, shell=True, check=True, **place)
            http.put("/v1/collections/c").raise_for_status()
            table = "stream,key,delta\na,x,30\nb,x,10\nb,y,5\nb,y,-5\n"
            http.post("/v1/collections/c/updates", content=table).raise_for_status()
            answer = http.get("/v1/collections/c/distance?a=a&b=b&confidence=0.999").json()
            assert answer["lower"] < 20 < answer["upper"], answer
            http.put("/v1/collections/e", json={"projection": "skewed"}).raise_for_status()
            http.post("/v1/collections/e/updates", content=table).raise_for_status()
            parquet = io.BytesIO()
            pq.write_table(pa.table({"stream": ["a"], "key": ["z"]}), parquet)
            body = zstandard.compress(parquet.getvalue())
            http.post("/v1/collections/e/updates", content=body).raise_for_status()
            for path in ("/", "/docs", "/v1/collections/e/entropy?stream=a"):
                http.get(path).raise_for_status()
            if extras:
                check_extras(command[0], url, place)
        finally:
            service.terminate()
    if health != "true":
        assert subprocess.run(health, shell=True, capture_output=True, **place).returncode


def check_extras(sketchcore: str, url: str, place: dict[str, Any]) -> None:
    """Each extra is missing at first, and the command that its refusal gives must install it."""
    query = ["ingest", "c", "--sql", "select 'a' as stream, 'x' as key"]
    consume = ["consume", "c", "--brokers", f"{HOST}:{free_port()}", "--topic", "t"]
    for verb in query, consume:
        run = [sketchcore, *verb, "--url", url]
        refusal = subprocess.run(run, capture_output=True, text=True, timeout=120, **place).stderr
        _, found, remedy = refusal.partition("install it with: ")
        assert found, refusal
        subprocess.run([*shlex.split(remedy.splitlines()[0]), "--quiet"], check=True, **place)
    subprocess.run([sketchcore, *query, "--url", url], check=True, **place)
    python = Path(sketchcore).with_name("python")
    subprocess.run([python, "-c", "import confluent_kafka, sketchcore.kafka"], check=True, **place)


def installed(requirement: str, folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    subprocess.run([folder / "venv/bin/pip", "install", "--quiet", requirement], check=True)
    main_job([str(folder / "venv/bin/sketchcore"), "serve"], folder, {}, extras=True)


def from_wheel(folder: Path) -> None:
    build = [sys.executable, "-m", "build", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    installed(str(next(folder.glob("*.whl"))), folder)


def from_git(folder: Path) -> None:
    installed(f"git+{ROOT.as_uri()}", folder)


def from_dockerfile(root: Path) -> None:
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    text = re.sub(r"/(src|data|opt/sketchcore|var/cache/sketchcore)\b", rf"{root}/\1", text)
    text = re.sub(r"useradd [^&]*&&| -o sketchcore", "", text)
    variables = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    folder, health = root, ""
    for instruction, rest in re.findall(r"^([A-Z]+) (.*)$", text, re.MULTILINE):
        if instruction == "WORKDIR":
            folder = Path(rest)
            folder.mkdir(exist_ok=True)
        elif instruction == "COPY" and not rest.startswith("--from"):
            *sources, target = rest.split()
            for source in (ROOT / name for name in sources):
                if source.is_dir():
                    shutil.copytree(source, folder / target, ignore=shutil.ignore_patterns("__py*"))
                else:
                    shutil.copy(source, folder / target)
        elif instruction == "ENV":
            pairs = shlex.split(rest.replace("$PATH", variables["PATH"]))
            variables |= dict(pair.split("=", 1) for pair in pairs)
        elif instruction == "RUN":
            place = {"cwd": folder, "env": clean_environment(**variables)}
            subprocess.run(rest, shell=True, check=True, stdout=subprocess.DEVNULL, **place)
        elif instruction == "HEALTHCHECK":
            health = rest.partition(" CMD ")[2]
        elif instruction == "CMD":
            cache = Path(variables["NUMBA_CACHE_DIR"])
            before = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}
            main_job(json.loads(rest), folder, variables, health)
            assert before, "the build left no kernels in the cache"
            assert before == {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}
    size = sum(path.stat().st_size for path in root.glob("opt/**/*") if path.is_file())
    print(f"the image adds {size / 1e6:.0f} MB to its base")


if __name__ == "__main__":
    for check in (from_wheel, from_git, from_dockerfile):
        with tempfile.TemporaryDirectory() as temporary:
            check(Path(temporary))
        print(f"{check.__name__}: ok", flush=True)
