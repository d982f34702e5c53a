"""An app for os-ken that knows about the cluster."""

from os_ken.base.app_manager import OSKenApp
from os_ken.controller.handler import set_ev_cls

from easm_ryu import api


class Aware(OSKenApp):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.gains = api.shared("gains")
        self.gains.setdefault(("switch", 1), [])

    @set_ev_cls(api.EventSwitchGained)
    def on_gained(self, event):
        key, master = ("switch", event.datapath.id), api.master_of(event.datapath.id)
        assert master == api.controller_id()
        self.gains[key] = [*self.gains.get(key, []), master]
        event.state["visits"] = event.state.get("visits", 0) + 1
        self.logger.info("visit %d of switch %d", event.state["visits"], event.datapath.id)

    @set_ev_cls(api.EventSharedChanged)
    def on_changed(self, event):
        self.logger.info("%s %s is %s", event.name, event.key, self.gains[event.key])
