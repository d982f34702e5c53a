from pathlib import Path

from easm_ryu.config import parse_config
from easm_ryu.directions import connection_lines, dashboard_url


def cluster(openflow, sync="192.0.2.1", top=""):
    addresses = f'openflow = "{openflow}:6653"\nsync = "{sync}:7653"\nhttp = "{openflow}:8081"'
    return parse_config(f'{top}\n[[controllers]]\nid = "c1"\n{addresses}', Path("easm.toml"))


def test_a_wildcard_is_printed_as_an_address_that_can_be_dialled():
    config = cluster("0.0.0.0")
    vsctl, mn = connection_lines(config, config.controllers)
    assert vsctl.endswith("set-controller BRIDGE tcp:192.0.2.1:6653")
    assert mn.endswith("--controller remote,ip=192.0.2.1,port=6653") and "--nolistenport" in mn
    assert dashboard_url(config) == "http://192.0.2.1:8081/"


def test_tls_and_ipv6():
    config = cluster("192.0.2.1", top="secure = true")
    vsctl, mn = connection_lines(config, config.controllers)
    assert vsctl.endswith(" ssl:192.0.2.1:6653") and mn.endswith(",protocol=ssl")
    config = cluster("[2001:db8::1]")
    (vsctl,) = connection_lines(config, config.controllers)
    assert vsctl.endswith(" 'tcp:[2001:db8::1]:6653'")
