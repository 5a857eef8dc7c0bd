"""Drives the bus with onvif-zeep-async's notification manager, as if the channel `events` were a camera.

Usage: onvif_client.py URL
"""

import asyncio
import sys
from datetime import timedelta
from urllib.parse import urlsplit

import aiohttp
from aiohttp import web
from onvif import ONVIFCamera
from zeep.exceptions import Fault

URL = sys.argv[1]
LOGIN = ("viewer", "secret")
EVENT = """<tt:Message xmlns:tt="http://www.onvif.org/ver10/schema" UtcTime="2030-01-01T00:00:00Z">
<tt:Data><tt:SimpleItem Name="Open" Value="true"/></tt:Data></tt:Message>"""


async def publish():
    async with aiohttp.ClientSession(headers={"Authorization": "Basic dmlld2VyOnNlY3JldA=="}) as http:
        opened = await http.post(f"{URL}/channels/events/publication-sessions")
        session = (await opened.json())["sessionId"]
        post = {
            "topics": ["{http://www.onvif.org/ver10/topics}Device/Gate"],
            "messageContent": {"mediaType": "application/xml", "content": EVENT},
        }
        assert (await http.post(f"{URL}/sessions/{session}/publications", json=post)).status == 201


async def main():
    pushes = asyncio.Queue()

    async def consume(request):
        pushes.put_nowait(await request.read())
        return web.Response(status=202)

    consumer = web.ServerRunner(web.Server(consume))
    await consumer.setup()
    await web.TCPSite(consumer, "127.0.0.1", 0).start()

    address = urlsplit(URL)
    camera = ONVIFCamera(address.hostname, address.port, *LOGIN, no_cache=True)
    # A camera would give this address through its device service.
    camera.xaddrs["http://www.onvif.org/ver10/events/wsdl"] = f"{URL}/wsn/channels/events"
    try:
        manager = await camera.create_notification_manager(
            f"http://127.0.0.1:{consumer.addresses[0][1]}/", timedelta(minutes=10), lambda: None
        )
        await publish()
        [notification] = manager.process(await asyncio.wait_for(pushes.get(), 60)).NotificationMessage
        assert notification.Topic._value_1.endswith(":Device/Gate"), notification.Topic
        assert notification.Message._value_1.Data.SimpleItem[0].Value == "true"

        subscription = await camera.create_subscription_service("NotificationConsumer")
        renewed = await subscription.Renew(camera.get_next_termination_time(timedelta(hours=1)))
        assert renewed.TerminationTime - renewed.CurrentTime == timedelta(hours=1), renewed

        await manager.shutdown()
        try:
            await subscription.Renew("PT1H")
        except Fault as fault:
            assert fault.detail[0].tag.endswith("ResourceUnknownFault")
        else:
            raise AssertionError("the subscription outlived Unsubscribe")
    finally:
        await camera.close()
        await consumer.cleanup()
    print("subscribed, was notified, renewed and unsubscribed")


asyncio.run(main())
