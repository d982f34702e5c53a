"""The Ryu app: `ryu-manager easm_ryu.app [your_app ...]`."""

import sys
from typing import Any, ClassVar

from easm_ryu import openflow
from easm_ryu.errors import InputError, OperationError
from easm_ryu.runtime import framework, launch
from easm_ryu.runtime.apps.events import EventSharedChanged, EventSwitchGained, EventSwitchLost

_App: Any = framework.app_class()

_preparation = launch.prepare_framework()


class Easm(_App):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [openflow.VERSION]
    _EVENTS: ClassVar = [EventSharedChanged, EventSwitchGained, EventSwitchLost]

    def start(self) -> Any:
        super().start()
        try:
            return launch.start(self, _preparation)
        except (InputError, OperationError) as error:
            print(f"easm: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
