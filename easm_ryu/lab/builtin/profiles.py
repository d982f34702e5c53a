"""The ways in which other switches differ from Open vSwitch, as their source or manuals tell."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    repeats_generation: bool = False  # a role reply carries the request's id
    generation_per_connection: bool = False  # and compares ids without wrapping
    ignores_slaves: bool = False  # they get Packet-Ins, and a new master demotes nobody
    buffers: bool = False  # each id is valid only on the connection that it came on
    truncates: bool = False  # to `miss_send_len`, despite `max_len`; a buffer lasts a second
    first_table: int = 0  # the tables before it are read-only, and lead to it


OPEN_VSWITCH = Profile()
PROFILES = {
    "repeats-generation": Profile(repeats_generation=True),  # Lagopus; OpenFlow before 1.3.2
    "generation-per-connection": Profile(generation_per_connection=True),  # LINC
    "ignores-slaves": Profile(ignores_slaves=True),  # Lagopus
    "buffers": Profile(buffers=True),  # allowed since OpenFlow 1.3.3
    "truncates": Profile(buffers=True, truncates=True),  # BOFUSS
    "read-only-table-0": Profile(first_table=100),  # HPE and Aruba
}
