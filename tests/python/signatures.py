"""Signs with zeep and with xmlsec, tampers with the result, and has xmlsec verify what `isbm --sign` sends.

Argument: the isbm binary.
"""

import copy
import http.server
import ssl
import subprocess
import threading
from pathlib import Path

import xmlsec
import zeep
from lxml import etree
from secured_bus import (
    ISBM,
    WSS,
    WSU,
    certificate,
    documented,
    get_channel,
    run,
    security,
    serve,
    signed_by_xmlsec,
    with_timestamp,
    with_token,
)
from zeep.wsse.signature import BinarySignature, verify_envelope

CONFIG = """
signature_ca = "ca.pem"
signature_crl = "crl.pem"
[[channel]]
uri = "/locked"
type = "Publication"
tokens = [{ certificate = "erp.pem" }, { certificate = "mes.pem" }, { certificate = "revoked.pem" },
          { certificate = "foreign.pem" }]
"""


def make_certificates():
    certificate("ca", authority=None)
    certificate("other", authority=None)
    for name in ["erp", "revoked", "stranger"]:
        certificate(name)
    certificate("mes", "ec -pkeyopt ec_paramgen_curve:P-256")
    certificate("foreign", authority="other")
    Path("index").touch()
    Path("number").write_text("01\n")
    Path("ca.cnf").write_text("[ca]\ndefault_ca=a\n[a]\ndatabase=index\ncrlnumber=number\ndefault_md=sha256\n")
    authority = ["openssl", "ca", "-config", "ca.cnf", "-cert", "ca.pem", "-keyfile", "ca.key"]
    run(*authority, "-revoke", "revoked.pem")
    run(*authority, "-gencrl", "-crldays", "7", "-out", "crl.pem")


class Signer(BinarySignature):
    """zeep adds no Timestamp by itself, and expects signed replies."""

    def __init__(self, name="erp", method=xmlsec.Transform.RSA_SHA256, digest=xmlsec.Transform.SHA256, **times):
        super().__init__(f"{name}.key", f"{name}.pem", signature_method=method, digest_method=digest)
        self.times = times

    def apply(self, envelope, headers):
        zeep.wsse.utils.get_security_header(envelope)
        return super().apply(with_timestamp(envelope, **self.times), headers)

    def verify(self, envelope):
        return envelope


def signed(uri="/locked", **options):
    return Signer(**options).apply(get_channel(uri), {})[0]


def changed(path, attribute, value):
    envelope = signed()
    envelope.find(f".//{path}").set(attribute, value)
    return envelope


def a_signature_is_good_once(bus):
    client = zeep.Client(f"{bus.url}/ChannelManagementService?wsdl", wsse=Signer())
    assert client.service.GetChannel("/locked").ChannelURI == "/locked"
    key = xmlsec.Key.from_file("mes.key", xmlsec.KeyFormat.PEM)
    der = ssl.PEM_cert_to_DER_cert(Path("mes.pem").read_text())
    with_certificate = with_token(with_timestamp(get_channel()), f"{WSS}x509-token-profile-1.0#X509v3", der)
    for envelope in [signed(), signed_by_xmlsec(with_certificate, key, xmlsec.Transform.ECDSA_SHA256)]:
        assert bus.soap(envelope).ok
        bus.proves_nothing(envelope, "replay")


def a_false_signature_proves_nothing(bus):
    altered = signed("/other")
    altered.find(".//{*}ChannelURI").text = "/locked"
    bus.proves_nothing(altered, "altered: a signed part")
    borrowed = signed(name="stranger")
    borrowed.find(".//{*}BinarySecurityToken").text = signed().find(".//{*}BinarySecurityToken").text
    bus.proves_nothing(borrowed, "altered: the signature")
    bus.proves_nothing(signed(name="revoked"), "Revoked")
    bus.proves_nothing(signed(name="foreign"), "UnknownIssuer")
    bus.proves_nothing(signed(name="stranger"), 'lacks="token"')
    bus.proves_nothing(signed(age=1000), "clock skew")
    # A comment is not signed, so it must not be able to cut a signed value short.
    commented = etree.tostring(signed("/locked-not")).replace(b"/locked-not", b"/locked<!---->-not")
    assert "ChannelFault" in bus.soap(commented).text


def wrapped(keeps_id, place):
    """The signed Body moves aside, and another takes its place."""
    envelope = signed("/other")
    body = envelope.find("{*}Body")
    place(envelope).append(copy.deepcopy(body))
    body.find(".//{*}ChannelURI").text = "/locked"
    if not keeps_id:
        del body.attrib[f"{{{WSU}}}Id"]
    return envelope


def anything_outside_the_profile_is_refused_by_name(bus):
    late_timestamp = BinarySignature.apply(Signer(), get_channel(), {})[0]
    for envelope, words in [
        (signed(age=1000, lifetime=10), "Timestamp has expired"),
        (signed(method=xmlsec.Transform.RSA_SHA1), "rsa-sha1"),
        (signed(digest=xmlsec.Transform.SHA1), "xmldsig#sha1"),
        (changed("{*}Transform", "Algorithm", "http://www.w3.org/TR/1999/REC-xslt-19991116"), "REC-xslt"),
        (changed("{*}CanonicalizationMethod", "Algorithm", "urn:inclusive"), "urn:inclusive"),
        (changed("{*}SignedInfo/{*}Reference", "URI", "ca.pem"), "not to an id in this message"),
        (changed("{*}SignatureMethod", "Algorithm", xmlsec.Transform.HMAC_SHA256.href), "its key must be"),
        (wrapped(True, security), "is repeated"),
        (wrapped(False, security), "does not cover the message's Body"),
        (wrapped(False, lambda envelope: envelope.find("{*}Header")), "does not cover the message's Body"),
        (wrapped(False, lambda envelope: envelope.find(".//{*}Signature")), "must name the Body"),
        (with_timestamp(signed()), "exactly one Timestamp"),
        (with_timestamp(late_timestamp), "does not cover the message's Timestamp"),
    ]:
        reply = bus.soap(envelope)
        assert "ParameterFault" in reply.text and words in etree.fromstring(reply.content).xpath("string()"), reply.text


def xmlsec_verifies_ours(bus):
    for name, binding in [("erp", "soap11"), ("mes", "soap12")]:
        command = [ISBM, "channel", "get", "/locked", "--binding", binding, "--sign", "--retry-for", "0"]
        command += ["--cert", f"{name}.pem", "--key", f"{name}.key"]
        assert "/locked" in run(*command, "--url", bus.url)
        sent = []

        class Recorder(http.server.BaseHTTPRequestHandler):
            def do_POST(self, sent=sent):
                sent.append(self.rfile.read(int(self.headers["Content-Length"])))
                self.send_error(500)

        with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as recorder:
            threading.Thread(target=recorder.serve_forever, daemon=True).start()
            subprocess.run([*command, "--url", f"127.0.0.1:{recorder.server_port}"], capture_output=True, check=False)
            recorder.shutdown()
        verify_envelope(etree.fromstring(sent[0]), f"{name}.pem")


make_certificates()
with serve(documented("Signed messages"), "manual") as served:
    signing = ["--binding", "soap12", "--cert", "erp.pem", "--key", "erp.key", "--sign"]
    assert "/locked" in run(ISBM, "channel", "get", "/locked", "--url", served.url, *signing)
with serve(CONFIG) as served:
    a_signature_is_good_once(served)
    a_false_signature_proves_nothing(served)
    anything_outside_the_profile_is_refused_by_name(served)
    xmlsec_verifies_ours(served)
    assert "x509-token-profile" in served.http.get(f"{served.url}/configuration/supported-operations").text
