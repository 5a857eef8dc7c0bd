"""Loads schemas without the network: an import by URL is found by its file's name among the published files."""

from pathlib import Path

import zeep
from lxml import etree


def local_copy(published, url):
    return str(Path(published, "oasis-w3c", url.rsplit("/", 1)[1]))


def parser(published):
    class Resolver(etree.Resolver):
        def resolve(self, url, _, context):
            if published and url.startswith("http"):
                return self.resolve_filename(local_copy(published, url), context)
            return None

    made = etree.XMLParser(no_network=True)
    made.resolvers.add(Resolver())
    return made


class Transport(zeep.Transport):
    """Fetches only from the server under test."""

    def __init__(self, server, published):
        super().__init__()
        self.session.trust_env = False
        self.server, self.published = server, published

    def load(self, url):
        if url.startswith("http") and not url.startswith(f"{self.server}/"):
            assert self.published, f"a served description needs {url}"
            url = local_copy(self.published, url)
        return super().load(url)
