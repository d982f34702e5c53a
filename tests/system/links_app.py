"""An app for os-ken that uses its topology API, and the parts of `hub` that differ by release."""

from os_ken.base.app_manager import OSKenApp
from os_ken.lib import hub
from os_ken.topology.api import get_all_link


class Links(OSKenApp):
    def start(self):
        super().start()
        return hub.spawn(self.report)

    def report(self):
        hub.kill(sleeper := hub.spawn(hub.sleep, 100))
        hub.joinall([sleeper])
        with hub.Timeout(0.01, False):
            hub.sleep(100)
        while not hub.Event().wait(0.1):
            self.logger.info("%d links", len(get_all_link(self)))
