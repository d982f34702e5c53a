"""Empties a controller, for `easm drain` and `easm remove`."""

from easm_ryu.admin.client import MOVES_S, Client, Document
from easm_ryu.errors import OperationError


def drain(client: Client, controller: str) -> Document:
    """Returns once the controller masters no switch."""
    answer = client.change("PUT", "drains", controller)

    def left_on(status: Document) -> list[Document]:
        return [switch for switch in status["switches"] if switch["master"] == controller]

    def stuck(status: Document) -> list[Document]:
        others = {c["id"] for c in status["controllers"] if c["state"] == "up"}
        return [switch for switch in left_on(status) if not others & set(switch["connected"])]

    status = client.wait(lambda status: left_on(status) == stuck(status), MOVES_S)
    if remaining := left_on(status):
        names = ", ".join(repr(switch["name"]) for switch in remaining[:5])
        why = "they reach no other controller in service" if stuck(status) else "not moved yet"
        raise OperationError(
            f"{controller} is draining, but keeps {len(remaining)} switches ({names}): {why}"
        )
    return answer
