"""What is posted."""

import json

NAMESPACE = "urn:example:schedule"
ISBM = "http://www.openoandm.org/isbm/"


def document(size: int) -> str:
    """A production schedule in XML of just `size` bytes."""
    start, end = f'<Schedule xmlns="{NAMESPACE}"><Site>North</Site>', "</Schedule>"
    lots = [start]
    room = size - len(start) - len(end)
    while True:
        number = len(lots)
        lot = (
            f'\n <Lot id="L{number}"><Material>Resin {number % 17} &amp; filler</Material>'
            f'<Quantity unit="kg">{number * 7 % 1000}</Quantity><State>Released</State></Lot>'
        )
        if len(lot) > room:
            return "".join(lots) + " " * room + end
        lots.append(lot)
        room -= len(lot)


SCHEMA = f"""<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="{NAMESPACE}"
  elementFormDefault="qualified">
<element name="Schedule"><complexType><sequence>
 <element name="Site" type="token"/>
 <element name="Lot" maxOccurs="unbounded"><complexType><sequence>
  <element name="Material" type="string"/>
  <element name="Quantity"><complexType><simpleContent>
   <extension base="decimal"><attribute name="unit" type="token"/></extension>
  </simpleContent></complexType></element>
  <element name="State"><simpleType>
   <restriction base="token"><enumeration value="Planned"/><enumeration value="Released"/></restriction>
  </simpleType></element>
 </sequence><attribute name="id" type="NCName" use="required"/></complexType></element>
</sequence></complexType></element>
</schema>"""


def json_object(size: int) -> str:
    """Readings in JSON of just `size` bytes."""
    count = max(0, (size - 40) // 44)
    readings = ",".join(f'{{"tag":"T{n % 10_000:04}","value":{100 + n % 900}.25,"good":true}}  ' for n in range(count))
    start = f'{{"readings":[{readings}],"note":"'
    return start + "x" * (size - len(start) - 2) + '"}'


def rest_post(content: str, **fields: str) -> str:
    """`content` is JSON text: an object or a string."""
    described = "".join(f"{json.dumps(name)}:{json.dumps(value)}," for name, value in fields.items())
    return f'{{"topics":["t"],"messageContent":{{{described}"content":{content}}}}}'


def soap(operation: str, session: str, rest: str = "") -> str:
    return (
        '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" '
        f'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:i="{ISBM}"><s:Body>'
        f"<i:{operation}><i:SessionID>{session}</i:SessionID>{rest}</i:{operation}></s:Body></s:Envelope>"
    )


def soap_post(session: str, xml: str, kind: str = "XMLContent") -> str:
    media_type = "" if kind == "XMLContent" else ' mediaType="text/plain"'
    content = f'<i:MessageContent xsi:type="i:{kind}"{media_type}>{xml}</i:MessageContent>'
    return soap("PostPublication", session, f"{content}<i:Topic>t</i:Topic>")


KIB = json_object(1024)
POST = rest_post(KIB)
