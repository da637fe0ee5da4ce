"""Firefox through geckodriver, with those methods of Playwright's page that the tests of both browsers use.

Playwright drives only a patched Firefox of its own.
"""

import http.client
import json
import subprocess
from contextlib import contextmanager

from sockets import LOOPBACK, PATIENCE, connect, free_port

_PREFERENCES = {
    "network.proxy.type": 0,
    "media.gmp-manager.updateEnabled": False,
    "media.peerconnection.ice.loopback": True,
    "media.peerconnection.ice.obfuscate_host_addresses": False,  # no mDNS
}


class FirefoxPage:
    def __init__(self, port, program):
        self._port, self._session = port, ""
        options = {"binary": program, "args": ["-headless"], "prefs": _PREFERENCES}
        wanted = {"moz:firefoxOptions": options, "acceptInsecureCerts": True}
        self._session = "/" + self._ask("POST", "", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]

    def goto(self, url):
        self._ask("POST", "/url", {"url": url})

    def evaluate(self, function):
        return self._ask("POST", "/execute/sync", {"script": f"return ({function})()", "args": []})

    def click(self, selector):
        (element,) = self._ask("POST", "/element", {"using": "css selector", "value": selector}).values()
        self._ask("POST", f"/element/{element}/click", {})

    def quit(self):
        self._ask("DELETE", "", None)

    def _ask(self, method, path, body):
        connection = http.client.HTTPConnection(LOOPBACK, self._port, timeout=PATIENCE)
        try:
            connection.request(method, f"/session{self._session}{path}", None if body is None else json.dumps(body))
            response = connection.getresponse()
            value = json.load(response)["value"]
        finally:
            connection.close()
        assert response.status == 200, value
        return value


@contextmanager
def open_firefox(program, driver):
    port = free_port()
    command = [driver, "--host", LOOPBACK, "--port", str(port), "--websocket-port", str(free_port())]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            connect(port).close()
            page = FirefoxPage(port, program)
            try:
                yield page
            finally:
                page.quit()
        finally:
            process.terminate()
