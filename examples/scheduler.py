#!/usr/bin/env python3
"""A scheduler for one satellite, through its agent's local API.

In sunlight a task is processed at once. In eclipse it waits for the Sun if its
deadline allows, and otherwise goes to the sunlit neighbour with the least work.
Run it in each satellite of a scenario that says `scheduler: external`.
"""

import http.client
import json
import sys
import time


def call(path, body=None):
    connection = http.client.HTTPConnection("127.0.0.1", 7401)
    connection.request("POST" if body else "GET", "/v1/" + path, body and json.dumps(body))
    response = connection.getresponse()
    answer = json.load(response)
    if response.status == 503:  # the run is over
        sys.exit(0)
    if response.status != 200:
        raise RuntimeError(f"{path}: {answer['error']}")
    return answer


def decide(task):
    node = call("node")
    if node["sunlit"]:
        return {"to": "self"}

    battery = call("battery")
    sunrise = battery["sun"]["from_s"]
    if sunrise is not None and sunrise + battery["backlog_s"] + task["compute_s"] <= task["deadline_s"]:
        return {"to": "self", "start_s": sunrise}

    # These queries cross the emulated links.
    names = [n["name"] for n in node["neighbors"] if n["kind"] == "satellite"]
    peers = call("energy?nodes=" + ",".join(names)) if names else []
    sunlit = [peer for peer in peers if peer["sunlit"]]
    if sunlit:
        return {"to": min(sunlit, key=lambda peer: peer["backlog_s"])["name"]}
    return {"to": "self"}


while True:
    try:
        task = call("tasks/next")
    except ConnectionError:  # the agent is not listening yet
        time.sleep(0.2)
        continue
    try:
        call(f"tasks/{task['id']}", decide(task))
    except RuntimeError as error:  # the satellite failed meanwhile, say
        print(error, file=sys.stderr)
        time.sleep(0.2)
