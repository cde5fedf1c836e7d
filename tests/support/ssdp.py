"""Programs for a lab's hosts: `ssdp.py device ADDRESS` and `ssdp.py search ADDRESS`. The library's TTL is 2."""

import asyncio
import sys
from xml.etree.ElementTree import Element

from async_upnp_client.const import DeviceInfo
from async_upnp_client.search import async_search
from async_upnp_client.server import UpnpServer, UpnpServerDevice

_KIND = "urn:schemas-upnp-org:device:BinaryLight:1"
_KNOWN = {"device_type": _KIND, "udn": "uuid:lamp", "url": "/lamp.xml", "icons": [], "xml": Element("lamp")}


class Lamp(UpnpServerDevice):
    DEVICE_DEFINITION = DeviceInfo(**dict.fromkeys(DeviceInfo._fields, "lamp") | _KNOWN)
    EMBEDDED_DEVICES = SERVICES = ()


async def device(address):
    await UpnpServer(Lamp, (address, 0), http_port=8000).async_start()
    await asyncio.Future()


async def search(address):
    async def found(answer):
        print(answer["location"], flush=True)

    while True:
        await async_search(found, timeout=1, search_target=_KIND, source=(address, 0))


if __name__ == "__main__":
    asyncio.run({"device": device, "search": search}[sys.argv[1]](sys.argv[2]))
