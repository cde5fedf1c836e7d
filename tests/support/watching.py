"""Asks a daemon's metrics, and changes its file, from inside its namespace."""

import socket
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families

from coretree.linux.namespaces import inside
from support import CORETREE

METRICS = 'metrics = "127.0.0.1:9373"\n'


def connect(namespace, host="127.0.0.1", port=9373):
    with inside(namespace.pid):
        return socket.create_connection((host, port), timeout=20)


def get(namespace, path="/metrics", host="127.0.0.1", port=9373):
    """The body, or None if nothing is served there."""
    client = HTTPConnection(host, port)
    try:
        client.sock = connect(namespace, host, port)
    except ConnectionRefusedError:
        return None
    with client.sock:
        client.request("GET", path)
        response = client.getresponse()
        return response.read().decode() if response.status == 200 else None


def series(page):
    """By name without `coretree_`, and then by the labels' values. One with no labels is just its value."""
    found = {}
    for sample in (sample for family in text_string_to_metric_families(page) for sample in family.samples):
        name = sample.name.removeprefix("coretree_")
        if sample.labels:
            found.setdefault(name, {})[" ".join(sample.labels.values())] = sample.value
        else:
            found[name] = sample.value
    return found


def scrape(namespace):
    return series(get(namespace))


def reload(namespace, config):
    namespace.config_path.write_text(config)
    return namespace.run(*CORETREE, "reload")
