"""Runs every ISBM operation and declared fault through zeep, in both SOAP versions.

Usage: zeep_client.py URL [PUBLISHED_FOLDER REVISION]

With a folder, the client is built from the published WSDLs; without, from those that the server gives.
Each reply, fault detail and callback is validated against the schema of the same WSDL.
"""

import queue
import sys
import threading
from copy import deepcopy
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import zeep
from lxml import etree
from zeep.exceptions import Fault
from zeep.wsse.username import UsernameToken

ISBM = "http://www.openoandm.org/isbm/"
WSSE = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd"
NAMES = {"w": "http://schemas.xmlsoap.org/wsdl/", "x": "http://www.w3.org/2001/XMLSchema"}
SERVICES = [
    "ChannelManagement",
    "ProviderPublication",
    "ConsumerPublication",
    "ProviderRequest",
    "ConsumerRequest",
    "ConfigurationDiscovery",
]
URL, PUBLISHED, REVISION = (*sys.argv[1:], None, "2.1")[:3] if len(sys.argv) == 2 else sys.argv[1:]
TRANSPORT = zeep.Transport()
TRANSPORT.session.trust_env = False


def location(service):
    if PUBLISHED:
        return f"{PUBLISHED}/isbm/{REVISION}/wsdl/{service}Service.wsdl"
    return f"{URL}/{service}Service?wsdl"


def schema_of(wsdl):
    return etree.XMLSchema(etree.fromstring(etree.tostring(wsdl.find("w:types/x:schema", NAMES))))


def standalone(element):
    """A copy that keeps the prefixes which only attribute values use."""
    return etree.fromstring(etree.tostring(element))


class Service(zeep.Plugin):
    def __init__(self, name, version):
        self.wsdl = etree.fromstring(TRANSPORT.load(location(name)))
        self.schema = schema_of(self.wsdl)
        self.client = zeep.Client(location(name), transport=TRANSPORT, plugins=[self])
        self.proxy = self.client.create_service(
            f"{{{ISBM}}}{name}ServiceSoap{version}", f"{URL}/{name}Service{version}"
        )

    def ingress(self, envelope, http_headers, operation):
        reply = envelope.find("{*}Body")[0]
        if etree.QName(reply).localname == "Fault":
            reply = reply.xpath("*[local-name() = 'detail' or local-name() = 'Detail']/*")[0]
        # The standard leaves this one out of its schemas.
        if etree.QName(reply).localname != "ParameterFault":
            self.schema.assertValid(standalone(reply))
        return envelope, http_headers


class Bus:
    """Calls operations by name, and notes which outcomes it has seen."""

    def __init__(self, version):
        self.services = {}
        self.unseen = set()
        for name in SERVICES:
            service = Service(name, version)
            for operation in service.wsdl.iterfind("w:portType/w:operation", NAMES):
                self.services[operation.get("name")] = service
                faults = [fault.get("name") for fault in operation.iterfind("w:fault", NAMES)]
                self.unseen |= {(operation.get("name"), outcome) for outcome in [None, *faults]}
        self.outcomes = len(self.unseen)

    def call(self, operation, *arguments, login=None, **named):
        service = self.services[operation]
        service.client.wsse = login
        result = service.proxy[operation](*arguments, **named)
        self.unseen.discard((operation, None))
        return result

    def fails(self, expected, operation, *arguments, **named):
        try:
            self.call(operation, *arguments, **named)
        except Fault as fault:
            assert fault.detail[0].tag == f"{{{ISBM}}}{expected}", (operation, fault.detail[0].tag)
            assert fault.message
            self.unseen.discard((operation, expected))
        else:
            raise AssertionError(f"{operation} gave no {expected}")

    def content(self, operation, form, *arguments, **named):
        return self.services[operation].client.get_type(f"{{{ISBM}}}{form}")(*arguments, **named)


class Listener(BaseHTTPRequestHandler):
    calls = queue.Queue()

    def do_POST(self):
        self.calls.put(etree.fromstring(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(202)
        self.end_headers()

    def log_message(self, *_):
        pass


def expect_callback(service, version, message):
    envelope = Listener.calls.get(timeout=60)
    assert ("2003/05" in envelope.tag) == (version == "12")
    call = envelope.find("{*}Body")[0]
    assert call.findtext(f"{{{ISBM}}}MessageID") == message
    if PUBLISHED:
        schema_of(etree.parse(location(service))).assertValid(standalone(call))


def token(username, password):
    element = etree.Element(f"{{{WSSE}}}UsernameToken")
    etree.SubElement(element, f"{{{WSSE}}}Username").text = username
    etree.SubElement(element, f"{{{WSSE}}}Password").text = password
    return {"_value_1": element}


def xpath_filter(*names):
    return {
        "ExpressionString": {"_value_1": "/p:Lot[p:Size > 5]", "language": "XPath", "languageVersion": "1.0"},
        "Namespace": [{"NamespacePrefix": "p", "NamespaceName": name} for name in names],
        "applicableMediaTypes": ["application/xml"],
    }


def lot(size):
    return etree.fromstring(f'<p:Lot xmlns:p="urn:plant"><!-- kept --><p:Size>{size}</p:Size></p:Lot>')


def forwarded(original):
    return {"OriginalMessageID": original} if REVISION == "2.1" else {}


def channels(bus):
    erp, mes = UsernameToken("erp", "<pw>"), UsernameToken("mes", "pw", use_digest=True)
    bus.call("CreateChannel", "/pub", "Publication", "Lots")
    bus.call("CreateChannel", "/req", "Request")
    bus.call("CreateChannel", "/shut", "Request", SecurityToken=[token("erp", "<pw>")])
    bus.fails("ChannelFault", "CreateChannel", "/pub", "Publication")
    bus.fails("ParameterFault", "CreateChannel", " ", "Publication")
    assert bus.call("GetChannel", "/pub").ChannelDescription == "Lots"
    assert [channel.ChannelURI for channel in bus.call("GetChannels")] == ["/pub", "/req"]
    assert len(bus.call("GetChannels", login=erp)) == 3

    bus.fails("ChannelFault", "AddSecurityTokens", "/shut", [token("mes", "pw")])
    bus.fails("OperationFault", "AddSecurityTokens", "/pub", [token("mes", "pw")])
    bus.call("AddSecurityTokens", "/shut", [token("mes", "pw")], login=erp)
    assert bus.call("GetChannel", "/shut", login=mes).ChannelType == "Request"
    bus.fails("ChannelFault", "RemoveSecurityTokens", "/shut", [token("mes", "pw")])
    bus.fails("SecurityTokenFault", "RemoveSecurityTokens", "/shut", [token("mes", "no")], login=erp)
    bus.call("RemoveSecurityTokens", "/shut", [token("mes", "pw")], login=erp)
    bus.fails("ChannelFault", "GetChannel", "/shut", login=mes)
    bus.fails("ChannelFault", "DeleteChannel", "/shut")
    bus.call("DeleteChannel", "/shut", login=erp)

    for operation, wrong_type, topics in [
        ("OpenPublicationSession", "/req", []),
        ("OpenSubscriptionSession", "/req", [["T"]]),
        ("OpenProviderRequestSession", "/pub", [["T"]]),
        ("OpenConsumerRequestSession", "/pub", []),
    ]:
        bus.fails("ChannelFault", operation, "/shut", *topics)
        bus.fails("OperationFault", operation, wrong_type, *topics)
    for operation, uri in [("OpenSubscriptionSession", "/pub"), ("OpenProviderRequestSession", "/req")]:
        bus.fails("NamespaceFault", operation, uri, ["T"], ContentFilterExpression=[xpath_filter("a", "b")])


def publications(bus, version, listener):
    def post(content, **named):
        return bus.call("PostPublication", publisher, content, ["A", "B", "C"], **named)

    publisher = bus.call("OpenPublicationSession", "/pub")
    everything = bus.call("OpenSubscriptionSession", "/pub", ["C", "A"])
    expirations = {"ExpirationListenerURL": listener} if REVISION == "2.1" else {}
    filters = [xpath_filter("urn:plant")]
    picky = bus.call("OpenSubscriptionSession", "/pub", ["B"], listener, filters, **expirations)
    assert bus.call("ReadPublication", everything) is None

    text = bus.content("PostPublication", "StringContent", Content=" a < b ", mediaType="text/plain")
    post(text, Expiry=timedelta(hours=1))
    post(bus.content("PostPublication", "BinaryContent", Content=b"\x00\xff"))
    post(bus.content("PostPublication", "XMLContent", _value_1=lot(1)))
    large = post(bus.content("PostPublication", "XMLContent", _value_1=lot(9)), **forwarded("far"))
    expect_callback("Notification", version, large)
    for expected in [" a < b ", b"\x00\xff"]:
        message = bus.call("ReadPublication", everything)
        assert (message.MessageContent.Content, message.Topic) == (expected, ["A", "C"])
        bus.call("RemovePublication", everything)
    message = bus.call("ReadPublication", picky)
    assert message.MessageID == large and message.MessageContent._value_1.findtext("{urn:plant}Size") == "9"
    assert all(message[name] == value for name, value in forwarded("far").items())

    bus.call("ExpirePublication", publisher, large)
    if expirations:
        expect_callback("Expiration", version, large)
    bus.call("RemovePublication", everything)
    assert bus.call("ReadPublication", everything) is None
    bus.call("ClosePublicationSession", publisher)
    for session in [everything, picky]:
        bus.call("CloseSubscriptionSession", session)
    for operation, *arguments in [
        ("PostPublication", publisher, text, ["A"]),
        ("ExpirePublication", publisher, large),
        ("ClosePublicationSession", publisher),
        ("ReadPublication", picky),
        ("RemovePublication", picky),
        ("CloseSubscriptionSession", picky),
    ]:
        bus.fails("SessionFault", operation, *arguments)


def requests(bus, version, listener):
    provider = bus.call("OpenProviderRequestSession", "/req", ["T"])
    consumer = bus.call("OpenConsumerRequestSession", "/req", listener)
    question = bus.content("PostRequest", "XMLContent", _value_1=lot(1))
    answer = bus.content("PostResponse", "StringContent", Content='{"ok": 1.0}', mediaType="application/json")
    bus.call("ExpireRequest", consumer, bus.call("PostRequest", consumer, deepcopy(question), "T"))
    assert bus.call("ReadRequest", provider) is None

    request = bus.call("PostRequest", consumer, deepcopy(question), "T", **forwarded("asked"))
    message = bus.call("ReadRequest", provider)
    assert (message.MessageID, message.Topic) == (request, "T")
    assert all(message[name] == value for name, value in forwarded("asked").items())
    bus.call("RemoveRequest", provider)
    response = bus.call("PostResponse", provider, request, answer, **forwarded("answered"))
    expect_callback("Notification", version, response)
    message = bus.call("ReadResponse", consumer, request)
    assert (message.MessageID, message.MessageContent.Content) == (response, '{"ok": 1.0}')
    assert all(message[name] == value for name, value in forwarded("answered").items())
    bus.call("RemoveResponse", consumer, request)
    assert bus.call("ReadResponse", consumer, request) is None

    bus.call("CloseProviderRequestSession", provider)
    bus.call("CloseConsumerRequestSession", consumer)
    for operation, *arguments in [
        ("ReadRequest", provider),
        ("RemoveRequest", provider),
        ("PostResponse", provider, request, answer),
        ("CloseProviderRequestSession", provider),
        ("PostRequest", consumer, question, "T"),
        ("ExpireRequest", consumer, request),
        ("ReadResponse", consumer, request),
        ("RemoveResponse", consumer, request),
        ("CloseConsumerRequestSession", consumer),
    ]:
        bus.fails("SessionFault", operation, *arguments)


def discovery(bus):
    supported = bus.call("GetSupportedOperations")
    assert supported.IsXMLFilteringEnabled and str(supported.SecurityLevelConformance) == "1"
    bus.fails("SecurityTokenFault", "GetSecurityDetails")
    assert bus.call("GetSecurityDetails", login=UsernameToken("root", "toor")).IsTLSEnabled is False


def main():
    server = HTTPServer(("127.0.0.1", 0), Listener)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    listener = f"http://127.0.0.1:{server.server_port}/"
    for version in ["", "12"]:
        bus = Bus(version)
        channels(bus)
        publications(bus, version, listener)
        requests(bus, version, listener)
        discovery(bus)
        for uri in ["/pub", "/req"]:
            bus.call("DeleteChannel", uri)
        assert len(bus.services) == 27 and not bus.unseen, bus.unseen
        print(f"SOAP 1.{version[1:] or 1}: 27 operations, {bus.outcomes - 27} declared faults")


main()
