"""Runs every operation and declared fault of ws-ISBM 1.0 or its RC6 through zeep, in both SOAP versions.

Usage: zeep_isbm_1.py URL 1.0|1.0-rc6 [PUBLISHED_FOLDER]

With a folder, the client is built from the published WSDLs, and each reply, fault detail and callback is
validated against their schemas. Without, it is built from those that the server gives.
"""

import queue
import sys
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import offline
import zeep
from lxml import etree
from zeep.exceptions import Fault
from zeep.wsse.username import UsernameToken

URL, REVISION, PUBLISHED = (*sys.argv[1:], None)[:3]
RC6 = REVISION == "1.0-rc6"
ISBM = "http://www.openoandm.org/xml/ISBM/" if RC6 else "http://www.openoandm.org/ws-isbm/"
WSSE = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd"
SERVICES = ["ChannelManagement", "ProviderPublication", "ConsumerPublication", "ProviderRequest", "ConsumerRequest"]
OPERATIONS = 30 if RC6 else 25
TRANSPORT = offline.Transport(URL, PUBLISHED)
CALLBACKS = queue.Queue()

# RC6's names for the same faults.
OPERATION_FAULT = "InvalidOperationFault" if RC6 else "OperationFault"
SESSION_FAULT = "InvalidSessionFault" if RC6 else "SessionFault"
TOKEN_FAULT = "InvalidSecurityTokenFault" if RC6 else "SecurityTokenFault"
PREFIX_FAULT = "DuplicateNamespacePrefixFault" if RC6 else "NamespaceFault"


class Description(zeep.Plugin):
    def __init__(self, service):
        self.name = f"{'ISBM' if RC6 else ''}{service}Service"
        self.location = f"{URL}/{self.name}?wsdl={REVISION}"
        if PUBLISHED:
            self.location = f"{PUBLISHED}/isbm/{REVISION}/wsdl/{self.name}.wsdl"
        self.wsdl = etree.fromstring(TRANSPORT.load(self.location))
        self.schema = None
        if PUBLISHED:
            inline = etree.tostring(self.wsdl.find("{*}types/{*}schema"))
            self.schema = etree.XMLSchema(etree.fromstring(inline, offline.parser(PUBLISHED), base_url=self.location))

    def ingress(self, envelope, http_headers=None, operation=None):
        content = envelope.find("{*}Body")[0]
        if etree.QName(content).localname == "Fault":
            [content] = content.xpath("*[local-name() = 'detail' or local-name() = 'Detail']/*")
        if self.schema is not None:
            self.schema.assertValid(etree.fromstring(etree.tostring(content)))
        return envelope, http_headers


class Bus:
    """Calls operations by name, and notes which of their outcomes it has yet to see."""

    def __init__(self, version):
        self.version, self.clients, self.unseen = version, {}, set()
        for description in map(Description, SERVICES):
            client = zeep.Client(description.location, transport=TRANSPORT, plugins=[description])
            port = client.create_service(f"{{{ISBM}}}{description.name}Soap{version}", f"{URL}/{description.name}")
            for operation in description.wsdl.iterfind("{*}portType/{*}operation"):
                self.clients[operation.get("name")] = client, port
                outcomes = [None, *(fault.get("name") for fault in operation.iterfind("{*}fault"))]
                self.unseen |= {(operation.get("name"), outcome) for outcome in outcomes}
        self.faults = len(self.unseen) - len(self.clients)

    def call(self, operation, *arguments, login=None, **named):
        client, port = self.clients[operation]
        client.wsse = login
        result = port[operation](*arguments, **named)
        self.unseen.discard((operation, None))
        return result

    def fails(self, expected, operation, *arguments, **named):
        try:
            self.call(operation, *arguments, **named)
        except Fault as fault:
            assert fault.detail[0].tag == f"{{{ISBM}}}{expected}", (operation, fault.detail[0].tag, fault.message)
            self.unseen.discard((operation, expected))
        else:
            raise AssertionError(f"{operation} gave no {expected}")

    def open(self, kind, uri, *arguments):
        """Opens a session, after showing the faults of a missing channel and of one of another type."""
        operation = f"Open{kind}Session"
        self.fails("ChannelFault", operation, "/missing", *arguments)
        self.fails(OPERATION_FAULT, operation, "/req" if uri == "/pub" else "/pub", *arguments)
        return self.call(operation, uri, *arguments)

    def open_receiver(self, kind, uri, listener):
        """Opens a session for the messages on `T` that have a `Wanted` element."""
        bindings = [{"NamespacePrefix": "x", "NamespaceName": name} for name in ["urn:x", "urn:other"]]
        self.fails(PREFIX_FAULT, f"Open{kind}Session", uri, ["T"], None, "//x:Wanted", bindings)
        if RC6:
            self.fails("InvalidTopicFault", f"Open{kind}Session", uri, ["Undeclared"])
        return self.open(kind, uri, ["T"], listener, "//x:Wanted", bindings[:1])

    def on_session(self, operation, session, *arguments):
        """Calls an operation, after showing its fault for a session that is not open."""
        self.fails(SESSION_FAULT, operation, "unknown", *arguments)
        return self.call(operation, session, *arguments)

    def expect_callback(self, session, message, request=None):
        envelope = CALLBACKS.get(timeout=60)
        assert ("2003/05" in envelope.tag) == (self.version == "12")
        found = [envelope.findtext(f".//{{{ISBM}}}{name}") for name in ["SessionID", "MessageID", "RequestMessageID"]]
        assert found == [session, message, request], found
        if PUBLISHED:
            Description("Notification").ingress(envelope)


class Listener(BaseHTTPRequestHandler):
    def do_POST(self):
        CALLBACKS.put(etree.fromstring(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(202)
        self.end_headers()

    def log_message(self, *_):
        pass


def token(username):
    element = etree.Element(f"{{{WSSE}}}UsernameToken")
    etree.SubElement(element, f"{{{WSSE}}}Username").text = username
    etree.SubElement(element, f"{{{WSSE}}}Password").text = "secret"
    if not RC6:
        return {"_value_1": element}
    embedded = etree.Element(f"{{{WSSE}}}Embedded")
    embedded.append(element)
    return {"_value_1": [embedded]}


def content(text, name="Wanted"):
    return {"_value_1": etree.fromstring(f"<Order xmlns='urn:x'><{name}>{text}</{name}></Order>")}


def text_of(message):
    return message.MessageContent._value_1.findtext("{urn:x}Wanted")


def channels(bus):
    erp, mes = UsernameToken("erp", "secret"), UsernameToken("mes", "secret", use_digest=True)
    bus.call("CreateChannel", "/secret", "Publication", "Guarded", [token("erp")])
    bus.fails("DuplicateChannelURIFault" if RC6 else "ChannelFault", "CreateChannel", "/secret", "Request")
    for operation, *arguments in [
        ("GetChannel",),
        ("DeleteChannel",),
        ("AddSecurityTokens", [token("mes")]),
        ("RemoveSecurityTokens", [token("erp")]),
        *([("CreateTopic", "T"), ("DeleteTopic", "T"), ("GetTopics",)] if RC6 else []),
    ]:
        bus.fails("ChannelFault", operation, "/secret", *arguments)
    bus.call("AddSecurityTokens", "/secret", [token("mes")], login=erp)
    bus.call("RemoveSecurityTokens", "/secret", [token("erp")], login=mes)
    bus.fails(TOKEN_FAULT, "RemoveSecurityTokens", "/secret", [token("erp")], login=mes)
    assert not bus.call("GetChannels", login=erp)
    assert [channel.ChannelURI for channel in bus.call("GetChannels", login=mes)] == ["/secret"]
    assert bus.call("GetChannel", "/secret", login=mes).ChannelDescription == "Guarded"
    if RC6:
        for description in ["First", "Again"]:
            bus.call("CreateTopic", "/secret", "T", description, login=mes)
        [topic] = bus.call("GetTopics", "/secret", login=mes)
        assert (topic.TopicName, topic.TopicDescription) == ("T", "First")
        assert bus.call("GetChannel", "/secret", login=mes).TopicName == ["T"]
        bus.call("DeleteTopic", "/secret", "T", login=mes)
        bus.fails("InvalidTopicFault", "DeleteTopic", "/secret", "T", login=mes)
    bus.call("DeleteChannel", "/secret", login=mes)


def publications(bus, listener):
    reader = bus.open_receiver("Subscription", "/pub", listener)
    poster = bus.open("Publication", "/pub")
    bus.call("PostPublication", poster, content("0", "Unwanted"), ["T"])
    ids = [bus.on_session("PostPublication", poster, content(text), ["T"], timedelta(hours=1)) for text in "123"]
    for message in ids:
        bus.expect_callback(reader, message)
    bus.on_session("ExpirePublication", poster, ids[1])
    first = bus.on_session("ReadPublication", reader)
    assert (first.MessageID, text_of(first), first.TopicName if RC6 else first.Topic) == (ids[0], "1", ["T"])
    if RC6:
        bus.fails("InvalidTopicFault", "PostPublication", poster, content("4"), ["Undeclared"])
        assert text_of(bus.call("ReadPublication", reader, ids[0])) == "3"
        assert bus.call("ReadPublication", reader, ids[2]) is None
    else:
        bus.on_session("RemovePublication", reader)
        assert text_of(bus.call("ReadPublication", reader)) == "3"
    bus.on_session("ClosePublicationSession", poster)
    bus.on_session("CloseSubscriptionSession", reader)


def requests(bus, listener):
    reading, asking = ("ReadRequest", "PostRequest") if RC6 else ("ProviderRequest", "ConsumerRequest")
    provider = bus.open_receiver(reading, "/req", listener)
    if RC6:
        consumer = bus.open(asking, "/req")
        responder, collector = bus.open("PostResponse", "/res"), bus.open("ReadResponse", "/res", listener)
        bus.fails("InvalidTopicFault", "PostRequest", consumer, content("?"), "Undeclared")
    else:
        consumer = bus.open(asking, "/req", listener)
        responder, collector = provider, consumer
    request = bus.on_session("PostRequest", consumer, content("?"), "T")
    bus.expect_callback(provider, request)
    read = bus.on_session("ReadRequest", provider)
    assert (read.MessageID, text_of(read)) == (request, "?")
    bus.on_session("RemoveRequest", provider)
    assert bus.call("ReadRequest", provider) is None

    response = bus.on_session("PostResponse", responder, request, content("!"))
    bus.expect_callback(collector, response, request)
    read = bus.on_session("ReadResponse", collector, request)
    assert (read.MessageID, text_of(read)) == (response, "!")
    bus.on_session("RemoveResponse", collector, *([] if RC6 else [request]))
    assert bus.call("ReadResponse", collector, request) is None
    if RC6:
        bus.on_session("ClosePostResponseSession", responder)
        bus.on_session("CloseReadResponseSession", collector)
    else:
        request = bus.call("PostRequest", consumer, content("late"), "T")
        bus.expect_callback(provider, request)
        bus.on_session("ExpireRequest", consumer, request)
        assert bus.call("ReadRequest", provider) is None
    bus.on_session(f"Close{reading}Session", provider)
    bus.on_session(f"Close{asking}Session", consumer)


def main():
    server = HTTPServer(("127.0.0.1", 0), Listener)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    listener = f"http://127.0.0.1:{server.server_port}/"
    types = {"/pub": "Publication", "/req": "Request", **({"/res": "Response"} if RC6 else {})}
    for version in ["", "12"]:
        bus = Bus(version)
        channels(bus)
        for uri, channel_type in types.items():
            bus.call("CreateChannel", uri, channel_type)
            if RC6:
                bus.call("CreateTopic", uri, "T")
        publications(bus, listener)
        requests(bus, listener)
        for uri in types:
            bus.call("DeleteChannel", uri)
        assert len(bus.clients) == OPERATIONS and not bus.unseen, (len(bus.clients), bus.unseen)
        print(f"{REVISION} over SOAP 1.{version[1:] or 1}: {OPERATIONS} operations, {bus.faults} declared faults")


main()
