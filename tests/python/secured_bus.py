"""What the tests of tickets and signatures share: a running `isbm serve`, and SOAP calls to it."""

import base64
import contextlib
import datetime
import re
import subprocess
import sys
import time
from pathlib import Path

import requests
import xmlsec
from lxml import etree

ISBM = sys.argv[1]
SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
WSS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-"
WSSE, WSU = f"{WSS}wssecurity-secext-1.0.xsd", f"{WSS}wssecurity-utility-1.0.xsd"


def documented(heading):
    """The first config under a heading of the manual's page on security."""
    page = (Path(__file__).parents[2] / "docs/security.md").read_text()
    return page.split(f"\n## {heading}\n")[1].split("```toml")[1].split("```")[0]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, (command, done.stdout, done.stderr)
    return done.stdout + done.stderr


def certificate(name, key="rsa:2048", authority="ca"):
    """Writes NAME.pem and NAME.key. Without an authority it signs itself, and can be one."""
    signed = ["-CA", f"{authority}.pem", "-CAkey", f"{authority}.key", "-addext", "basicConstraints=CA:FALSE"]
    run(
        *["openssl", "req", "-x509", "-nodes", "-newkey", *key.split(), "-subj", f"/CN={name}"],
        *["-keyout", f"{name}.key", "-out", f"{name}.pem", "-addext", f"subjectAltName=DNS:{name}"],
        *(signed if authority else []),
    )


class Bus:
    def __init__(self, url, log):
        self.url, self.log, self.read = url, log, 0
        self.http = requests.Session()
        self.http.trust_env = False

    def soap(self, envelope, service="ChannelManagementService"):
        body = envelope if isinstance(envelope, bytes) else etree.tostring(envelope)
        headers, ca = {"Content-Type": "text/xml"}, "ca.pem" if self.url.startswith("https") else True
        return self.http.post(f"{self.url}/{service}", data=body, headers=headers, verify=ca, timeout=60)

    def logs(self, text):
        """Waits for the text in what has been logged since the last text was found."""
        for _ in range(600):
            if (found := self.log.read_text().find(text, self.read)) >= 0:
                self.read = found + len(text)
                return
            time.sleep(0.05)
        raise AssertionError(f"never logged {text!r}:\n{self.log.read_text()}")

    def proves_nothing(self, envelope, cause):
        """The reply is the very one that a wrong password gets, and only the log has the cause."""
        wrong = get_channel()
        token = etree.SubElement(security(wrong), f"{{{WSSE}}}UsernameToken")
        for name in ["Username", "Password"]:
            etree.SubElement(token, f"{{{WSSE}}}{name}").text = "wrong"
        got, wanted = ((reply.status_code, body_of(reply)) for reply in [self.soap(envelope), self.soap(wrong)])
        assert got == wanted and got[0] == 500, (cause, got, wanted)
        self.logs(cause)


def body_of(reply):
    return etree.tostring(etree.fromstring(reply.content).find("{*}Body"))


@contextlib.contextmanager
def serve(config, name="bus"):
    Path(f"{name}.toml").write_text(config)
    command, log = [ISBM, "serve", "--config", f"{name}.toml", "--listen", "127.0.0.1:0"], Path(f"{name}.log")
    with log.open("w") as errors, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as child:
        try:
            found = next(filter(None, (re.search(r"(https?)://[0-9.]+:(\d+)", line) for line in child.stdout)), None)
            assert found, log.read_text()
            yield Bus(f"{found[1]}://localhost:{found[2]}", log)
        except AssertionError as error:
            error.add_note(log.read_text())
            raise
        finally:
            child.terminate()


def get_channel(uri="/locked"):
    return etree.fromstring(
        f'<s:Envelope xmlns:s="{SOAP}"><s:Header><wsse:Security xmlns:wsse="{WSSE}"/></s:Header><s:Body>'
        f'<GetChannel xmlns="http://www.openoandm.org/isbm/"><ChannelURI>{uri}</ChannelURI></GetChannel>'
        "</s:Body></s:Envelope>"
    )


def security(envelope):
    return envelope.find("{*}Header/{*}Security")


def with_timestamp(envelope, age=0, lifetime=3600):
    timestamp = etree.SubElement(security(envelope), f"{{{WSU}}}Timestamp")
    for name, seconds in [("Created", -age), ("Expires", lifetime - age)]:
        at = datetime.datetime.now(datetime.UTC) + datetime.timedelta(seconds=seconds)
        etree.SubElement(timestamp, f"{{{WSU}}}{name}").text = at.isoformat(timespec="milliseconds")
    return envelope


def with_token(envelope, value_type, token):
    element = etree.SubElement(security(envelope), f"{{{WSSE}}}BinarySecurityToken", ValueType=value_type)
    element.set(f"{{{WSU}}}Id", "token")
    element.text = base64.b64encode(token)
    return envelope


def signed_by_xmlsec(envelope, key, method):
    """Signs the Body and the Timestamp with the key of the envelope's token."""
    signature = xmlsec.template.create(envelope, xmlsec.Transform.EXCL_C14N, method)
    security(envelope).append(signature)
    context = xmlsec.SignatureContext()
    for part in [envelope.find("{*}Body"), security(envelope).find("{*}Timestamp")]:
        name = f"{etree.QName(part).localname}-{time.time_ns()}"
        part.set(f"{{{WSU}}}Id", name)
        context.register_id(part, "Id", WSU)
        reference = xmlsec.template.add_reference(signature, xmlsec.Transform.SHA256, uri=f"#{name}")
        xmlsec.template.add_transform(reference, xmlsec.Transform.EXCL_C14N)
    context.key = key
    context.sign(signature)
    pointer = etree.SubElement(xmlsec.template.ensure_key_info(signature), f"{{{WSSE}}}SecurityTokenReference")
    etree.SubElement(pointer, f"{{{WSSE}}}Reference", URI="#token")
    return envelope
