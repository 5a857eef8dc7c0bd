"""Loads a served WSDL with zeep, which may fetch nothing but what that server offers.

served_wsdl.py URL PATH OPERATION
"""

import sys

import zeep

url, path, operation = sys.argv[1:]


class OneServer(zeep.Transport):
    def load(self, location):
        assert location.startswith(f"{url}/"), f"the description needs {location}"
        return super().load(location)


assert zeep.Client(url + path, transport=OneServer()).service[operation]()
