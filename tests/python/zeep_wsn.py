"""Uses the channel `events` and a pull point through zeep, from the WSDL that each address gives.

Usage: zeep_wsn.py URL
"""

import sys
import time
from datetime import timedelta

import offline
import zeep
from lxml import etree

URL = sys.argv[1]
CHANNEL = f"{URL}/wsn/channels/events"


def service(address, port_type=""):
    return zeep.Client(f"{address}?wsdl={port_type}", transport=offline.Transport(URL, None)).service


def main():
    address = service(f"{URL}/wsn/pull-points").CreatePullPoint().PullPoint.Address._value_1
    subscribed = service(CHANNEL).Subscribe(ConsumerReference={"Address": address}, InitialTerminationTime="PT1H")
    manager = service(subscribed.SubscriptionReference.Address._value_1)
    renewed = manager.Renew("PT2H")
    assert renewed.TerminationTime - renewed.CurrentTime == timedelta(hours=2)

    message = {"Message": {"_value_1": etree.fromstring("<Speed>42</Speed>")}}
    service(CHANNEL, "NotificationConsumer").Notify(NotificationMessage=[message])
    pull_point, deadline = service(address), time.monotonic() + 60
    while not (messages := pull_point.GetMessages().NotificationMessage):
        assert time.monotonic() < deadline, "no message came"
        time.sleep(0.05)
    assert [message.Message._value_1.text for message in messages] == ["42"]
    manager.Unsubscribe()
    pull_point.DestroyPullPoint()


main()
