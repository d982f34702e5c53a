from easm_ryu.runtime.switches.channel import ReceivedBytes


def test_the_total_never_falls_when_a_port_goes_or_its_counter_restarts():
    received, totals = ReceivedBytes(), []
    for counters in ({1: 100, 2: 900}, {1: 150}, {1: 160, 2: 5}, {1: 20, 2: 5}):
        received.add(counters, is_last=True)
        totals.append(received.total)
    assert totals == [1000, 1050, 1065, 1085]
