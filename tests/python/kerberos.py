"""Starts MIT's KDC on loopback, and logs in with its tickets: by `curl --negotiate`, and in SOAP headers.

Argument: the isbm binary.
"""

import base64
import contextlib
import ctypes
import json
import os
import socket
import subprocess
import time
from pathlib import Path

import xmlsec
from lxml import etree
from secured_bus import (
    ISBM,
    certificate,
    documented,
    get_channel,
    run,
    serve,
    signed_by_xmlsec,
    with_timestamp,
    with_token,
)

PROFILE = "http://docs.oasis-open.org/wss/oasis-wss-kerberos-token-profile-1.1"
CONFIG = f"""{documented("Kerberos")}
[[identity]]
name = "operator"
principal = "operator@PLANT.EXAMPLE"
"""
LOCKED = "/channels/%2Flocked"


@contextlib.contextmanager
def kdc():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address, here = f"127.0.0.1:{free.getsockname()[1]}", Path.cwd()
    Path("krb5.conf").write_text(f"""
[libdefaults]
default_realm = PLANT.EXAMPLE
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
qualify_shortname = ""
udp_preference_limit = 1
[realms]
PLANT.EXAMPLE = {{
  kdc = {address}
  kdc_listen = {address}
  kdc_tcp_listen = {address}
  database_name = {here}/principals
  key_stash_file = {here}/stash
}}
""")
    os.environ.update(KRB5_CONFIG="krb5.conf", KRB5_KDC_PROFILE="krb5.conf", KRB5CCNAME=f"FILE:{here}/tickets")
    os.environ["PATH"] += ":/usr/sbin"
    run("kdb5_util", "create", "-s", "-P", "master")
    for name in ["erp", "mes", "operator", "HTTP/localhost", "HTTP/elsewhere"]:
        run("kadmin.local", "addprinc", "-pw", "secret", name)
    new_service_key("bus.keytab")
    with subprocess.Popen(["krb5kdc", "-n"]) as child:
        try:
            for _ in range(600):
                with contextlib.suppress(OSError), socket.create_connection(address.split(":")):
                    break
                time.sleep(0.05)
            yield
        finally:
            child.terminate()


def new_service_key(keytab):
    run("kadmin.local", "ktadd", "-k", keytab, "HTTP/localhost")


def log_in(name, *options):
    run("kinit", *options, name, input="secret\n")


class Buffer(ctypes.Structure):
    _fields_ = (("length", ctypes.c_size_t), ("value", ctypes.c_void_p))

    def bytes(self):
        return ctypes.string_at(self.value, self.length)


class Data(ctypes.Structure):
    _fields_ = (("magic", ctypes.c_int), ("length", ctypes.c_uint), ("value", ctypes.c_void_p))


class Key(ctypes.Structure):
    _fields_ = (("magic", ctypes.c_int), ("type", ctypes.c_int), ("length", ctypes.c_uint), ("value", ctypes.c_void_p))


def ap_req(host="localhost"):
    """A bare AP-REQ from MIT's library, with its session key."""
    krb5, to = ctypes.CDLL("libkrb5.so.3"), ctypes.byref
    context, cache, exchange = ctypes.c_void_p(), ctypes.c_void_p(), ctypes.c_void_p()
    request, key = Data(), ctypes.POINTER(Key)()
    assert krb5.krb5_init_context(to(context)) == krb5.krb5_cc_default(context, to(cache)) == 0
    assert krb5.krb5_mk_req(context, to(exchange), 0, b"HTTP", host.encode(), None, cache, to(request)) == 0
    assert krb5.krb5_auth_con_getkey(context, exchange, to(key)) == 0
    return ctypes.string_at(request.value, request.length), ctypes.string_at(key[0].value, key[0].length)


class Negotiation:
    """MIT's SPNEGO, asking for mutual authentication."""

    def __init__(self):
        self.gss, self.context, self.name = ctypes.CDLL("libgssapi_krb5.so.2"), ctypes.c_void_p(), ctypes.c_void_p()
        self.minor = ctypes.byref(ctypes.c_uint())
        host_based = ctypes.c_void_p.in_dll(self.gss, "GSS_C_NT_HOSTBASED_SERVICE")
        assert self.gss.gss_import_name(self.minor, buffer(b"HTTP@localhost"), host_based, ctypes.byref(self.name)) == 0
        _, self.token = self.step(b"")

    def step(self, answer):
        """Gives GSS-API's status, which is 0 once the server has proved itself, and the token to send."""
        output, to, spnego, mutual = Buffer(), ctypes.byref, buffer(b"\x2b\x06\x01\x05\x05\x02"), 2
        arguments = [None, to(self.context), self.name, spnego, mutual, 0, None, buffer(answer), None, to(output)]
        return self.gss.gss_init_sec_context(self.minor, *arguments, None, None), output.bytes()


def buffer(data):
    return ctypes.pointer(Buffer(len(data), ctypes.cast(data, ctypes.c_void_p)))


def negotiate(bus, token, path=LOCKED):
    headers = {"Authorization": f"Negotiate {base64.b64encode(token).decode()}"}
    return bus.http.get(bus.url + path, headers=headers, timeout=60)


def proves_nothing(bus, token, cause):
    got, wanted = negotiate(bus, token), bus.http.get(bus.url + LOCKED, auth=("erp", "wrong"))
    assert (got.status_code, got.text) == (404, wanted.text) and "WWW-Authenticate" not in got.headers, got.text
    bus.logs(cause)


def curl(bus, path, *options, scheme="--negotiate"):
    return run("curl", "-s", "--noproxy", "*", scheme, "-u", ":", "-w", " %{http_code}", bus.url + path, *options)


def in_header(token, value_type="Kerberosv5_AP_REQ"):
    return with_token(with_timestamp(get_channel()), f"{PROFILE}#{value_type}", token)


def signed(token, key):
    key = xmlsec.Key.from_binary_data(xmlsec.constants.KeyDataHmac, key)
    return signed_by_xmlsec(in_header(token), key, xmlsec.Transform.HMAC_SHA256)


def curl_logs_in(bus):
    log_in("erp")
    # With --anyauth it sends nothing until it is challenged.
    assert curl(bus, LOCKED).endswith(" 200") and curl(bus, LOCKED, scheme="--anyauth").endswith(" 200")
    soap = ["-H", "Content-Type: text/xml", "-d", etree.tostring(get_channel())]
    assert curl(bus, "/ChannelManagementService", *soap).endswith(" 200")
    supported = curl(bus, "/configuration/supported-operations")
    assert "Negotiate" in supported and PROFILE in supported and "x509" not in supported

    tokens = [{"principal": "erp@PLANT.EXAMPLE"}, {"principal": "mes@PLANT.EXAMPLE"}]
    channel = json.dumps({"uri": "made", "channelType": "Publication", "securityTokens": tokens})
    assert curl(bus, "/channels", "--json", channel).endswith(" 201")
    removal = ["-X", "DELETE", "--json", json.dumps(tokens[:1])]
    assert curl(bus, "/channels/made/security-tokens", *removal).endswith(" 204")
    assert curl(bus, "/channels/made").endswith(" 404")
    log_in("mes")
    assert curl(bus, "/channels/made").endswith(" 200") and curl(bus, LOCKED).endswith(" 404")
    for binding in ["rest", "soap12"]:
        token = ["--token-principal", "mes@PLANT.EXAMPLE", "--binding", binding, "--url", bus.url]
        run(ISBM, "channel", "create", binding, "--type", "publication", *token)
        assert curl(bus, f"/channels/{binding}").endswith(" 200")
        assert bus.http.get(f"{bus.url}/channels/{binding}").status_code == 401


def a_ticket_is_good_once_and_the_bus_proves_itself(bus):
    log_in("erp")
    negotiation = Negotiation()
    reply = negotiate(bus, negotiation.token)
    assert reply.ok and negotiation.step(base64.b64decode(reply.headers["WWW-Authenticate"].split()[1]))[0] == 0
    proves_nothing(bus, negotiation.token, "replay")


def a_false_ticket_proves_nothing(bus):
    for place, cause in [(200, "altered: no key opens"), (-20, "altered: the authenticator")]:
        token = bytearray(ap_req()[0])
        token[place] ^= 1
        proves_nothing(bus, token, cause)
    proves_nothing(bus, ap_req("elsewhere")[0], "wrong service name: the ticket is for HTTP/elsewhere@")
    proves_nothing(bus, b"NTLMSSP\0\1\0\0\0", "NTLM")
    whole = Negotiation().token
    for length in range(1, len(whole), 37):
        proves_nothing(bus, whole[:length], "malformed")


def in_soap_it_needs_a_signature_or_tls(bus):
    token, key = ap_req()
    bus.proves_nothing(in_header(token), "unprotected")
    bus.proves_nothing(signed(token, key[::-1]), "altered: the signature")
    altered = signed(token, key)
    altered.find("{*}Body").set("note", "added")
    bus.proves_nothing(altered, "altered: a signed part")
    assert bus.soap(signed(token, key)).ok
    bus.proves_nothing(signed(token, key), "replay")
    proves_nothing(bus, token, "replay")

    certificate("ca", authority=None)
    certificate("localhost")
    with serve('tls_cert = "localhost.pem"\ntls_key = "localhost.key"' + CONFIG, "tls") as over_tls:
        envelope = in_header(ap_req()[0])
        assert over_tls.soap(envelope).ok
        over_tls.proves_nothing(envelope, "replay")


def time_counts_and_an_identity_has_its_roles():
    with serve('clock_skew = "2s"' + CONFIG + 'roles.administer = [""]', "strict") as bus:
        log_in("operator")
        assert curl(bus, "/admin/status").endswith(" 200")
        old = ap_req()[0]
        log_in("operator", "-l", "3s")
        short = ap_req()[0]
        time.sleep(6.5)
        for token, cause in [(old, "clock skew"), (short, "expired")]:
            assert negotiate(bus, token, "/admin/status").status_code == 401
            bus.logs(cause)


def a_new_keytab_needs_no_restart(bus):
    new_service_key("new.keytab")
    log_in("erp")
    proves_nothing(bus, ap_req()[0], "stale keytab")
    os.replace("new.keytab", "bus.keytab")
    bus.logs("reloaded the keytab")
    assert curl(bus, LOCKED).endswith(" 200")


with kdc(), serve(CONFIG) as served:
    curl_logs_in(served)
    a_ticket_is_good_once_and_the_bus_proves_itself(served)
    a_false_ticket_proves_nothing(served)
    in_soap_it_needs_a_signature_or_tls(served)
    time_counts_and_an_identity_has_its_roles()
    a_new_keytab_needs_no_restart(served)
