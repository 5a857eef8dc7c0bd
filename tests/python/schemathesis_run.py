"""Runs Schemathesis on the served OpenAPI document.

Usage: schemathesis_run.py URL

Made-up names reach only the 404s, so a second run is given a real channel and real sessions.
"""

import json
import subprocess
import sys
from pathlib import Path

import requests

URL = sys.argv[1]
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
HTTP = requests.Session()
HTTP.trust_env = False


def post(path, **body):
    reply = HTTP.post(URL + path, json=body)
    reply.raise_for_status()
    return reply.json()


def run(config, *options):
    Path("schemathesis.toml").write_text(config)
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{URL}/api", "--no-color", "--auth=root:toor"]
    # A made-up `Prefer` could hold a read for a minute.
    command += ["--header=Prefer: wait=0", "--seed=1", "--max-examples=15", f"--checks={','.join(CHECKS)}"]
    subprocess.run([*command, "--suppress-health-check=all", *options], check=True)


def real_parameters():
    sessions = {}
    for uri, channel_type, kinds in [
        ("p", "Publication", ["publication", "subscription"]),
        ("r", "Request", ["provider-request", "consumer-request"]),
    ]:
        post("/channels", uri=uri, channelType=channel_type)
        for kind in kinds:
            sessions[kind] = post(f"/channels/{uri}/{kind}-sessions", topics=["T"])["sessionId"]
    requests_path = f"/sessions/{sessions['consumer-request']}/requests"
    request = post(requests_path, topics=["T"], messageContent={"content": {}})["messageId"]
    for content in [{"content": {"a": 1}}, {"content": "AP8=", "contentEncoding": "base64"}] * 100:
        post(f"/sessions/{sessions['publication']}/publications", topics=["T"], messageContent=content)
        post(requests_path, topics=["T"], messageContent=content)
        post(f"/sessions/{sessions['provider-request']}/requests/{request}/responses", messageContent=content)

    config = ""
    for kind, uri, operations in [
        ("publication", "p", "openPublicationSession|postPublication|expirePublication|getChannel"),
        ("subscription", "p", "openSubscriptionSession|readPublication|removePublication"),
        ("provider-request", "r", "openProviderRequestSession|readRequest|removeRequest|postResponse"),
        ("consumer-request", "r", "openConsumerRequestSession|postRequest|expireRequest|readResponse|removeResponse"),
    ]:
        values = {"channel-uri": uri, "session-id": sessions[kind], "request-id": request}
        parameters = ", ".join(f'"path.{name}" = "{value}"' for name, value in values.items())
        config += f"[[operations]]\ninclude-operation-id = {json.dumps(operations.split('|'))}\n"
        config += f"parameters = {{ {parameters} }}\n"
    return config


run("")
run(real_parameters(), "--phases=coverage,fuzzing", "--exclude-operation-id=deleteChannel")
