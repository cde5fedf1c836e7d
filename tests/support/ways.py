"""Asks a namespace's kernel which way unicast goes."""

import json

from support import eventually


def way(node, address):
    """The interface that a packet to it would leave by, if any."""
    done = node.run("ip", "-json", "route", "get", address)
    return json.loads(done.stdout)[0]["dev"] if done.returncode == 0 else None


def routed(node, protocol="173"):
    """The destinations in its main table, of both families, that the daemon or another protocol has put there."""
    tables = (node.run("ip", "-json", family, "route", "show", "proto", protocol).stdout for family in ("-4", "-6"))
    return {route["dst"] for table in tables for route in json.loads(table or "[]")}


def reaches(node, address):
    return node.run("ping", "-c1", "-W1", address).returncode == 0


def settle(*routers):
    """Waits until each knows the subnets of all, and has acted on that."""

    def is_ready(router):
        return sum(bool(row["subnets"]) for row in router.show("routes")) == len(routers)

    eventually(lambda: all(is_ready(router) and router.show("status")["settled"] for router in routers))
