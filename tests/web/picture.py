"""Retakes the README's picture: python -m tests.web.picture"""

import time

from easm_ryu.lab.demo import CAPACITY, capped_cluster
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.hotspot import busiest_domain, domain_rates
from easm_ryu.topology.sources import load_topology
from tests.system.support import ROOT
from tests.web.browser import DESKTOP, chromium, opened


def main():
    topology = load_topology("os3e")
    with (
        open_fabric("builtin", topology) as fabric,
        capped_cluster("builtin", topology, 4, "easm-plus") as cluster,
        chromium() as browser,
    ):
        cluster.serve(fabric)
        with opened(browser, cluster.url("c1")) as page:
            metrics = {"width": DESKTOP, "height": 900, "deviceScaleFactor": 1.25, "mobile": False}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
            masters = cluster.masters()
            cluster.client.change("PUT", "pause")
            fabric.offer(domain_rates(masters, CAPACITY, None), limit_s=30)
            time.sleep(12)
            fabric.offer(domain_rates(masters, CAPACITY, busiest_domain(masters)), limit_s=40)
            time.sleep(4)  # as in the demo, the hot spot first meets no balancing
            cluster.client.change("DELETE", "pause")
            time.sleep(11)
            page.save(ROOT / "docs/img/dashboard.png", height=900)


if __name__ == "__main__":
    main()
